//! `GET /v1/logs/NAME`: reading a log a page at a time.

use std::collections::VecDeque;

use axum::Json;
use nodeyard_message::path;
use nodeyard_sandbox::Role;
use nodeyard_store::{Gap, Position, Read, Start, Store, StoreError};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::app::State;
use crate::auth::Caller;
use crate::error::ApiError;
use crate::request::{Name, Parameters};

const MAX_PAGE: usize = 10_000;
const PAGE_BYTES: usize = 4 << 20;

#[derive(Serialize, ToSchema)]
pub(super) struct Page {
    log: String,
    partition: u32,
    /// How many the log has.
    partitions: u32,
    /// Packed, each with its position as ID.
    #[schema(value_type = Vec<Vec<serde_json::Value>>)]
    messages: VecDeque<Box<RawValue>>,
    /// The `position` of the following page.
    next: String,
    /// The end of the partition now.
    end: String,
    /// The records that could not be read.
    gaps: Vec<Gap>,
}

impl Page {
    /// Reads from `from` until `limit` messages, or with `keeps_last` to `end` keeping the last `limit`.
    fn fill(
        &mut self,
        store: &dyn Store,
        mut from: Position,
        end: Position,
        limit: usize,
        keeps_last: bool,
    ) -> Result<(), StoreError> {
        let stamp = format!("{}.p{}", self.log, self.partition);
        let mut bytes = 0;
        while if keeps_last { from < end } else { self.messages.len() < limit && bytes < PAGE_BYTES } {
            from = match store.read(&self.log, self.partition, from, (limit * 256).min(1 << 20)) {
                Ok(Read::End) => break,
                Ok(Read::Gap(gap)) => self.gaps.push_mut(gap).to,
                Ok(Read::Records(chunk)) => {
                    let (batch, next) =
                        chunk.stamped(&stamp, if keeps_last { usize::MAX } else { limit - self.messages.len() });
                    bytes += batch.text().len();
                    self.messages.extend(
                        batch
                            .iter()
                            .skip(batch.len().saturating_sub(limit))
                            .filter_map(|message| RawValue::from_string(message.line()).ok()),
                    );
                    self.messages.drain(..self.messages.len().saturating_sub(limit));
                    next
                }
                // What came before the damage is given first.
                Err(StoreError::Damaged { .. }) if !keeps_last && !self.messages.is_empty() => break,
                Err(error) => return Err(error),
            };
        }
        self.next = from.to_string();
        Ok(())
    }

    /// Records can only be read forwards, so this starts ever further back until there are enough.
    fn fill_last(&mut self, store: &dyn Store, end: Position, count: usize) -> Result<(), StoreError> {
        let segments = store.segments(&self.log, self.partition)?;
        let mut distance = count as u64 * 256;
        loop {
            let mut from = end;
            let mut rest = distance;
            for segment in segments.iter().rev().filter(|segment| segment.id <= end.seg) {
                if rest > 0 {
                    from = Position { seg: segment.id, off: segment.size.saturating_sub(rest) };
                    rest = rest.saturating_sub(segment.size);
                }
            }
            (self.messages, self.gaps) = Default::default();
            self.fill(store, from, end, count, true)?;
            if self.messages.len() >= count || rest > 0 || distance as usize > PAGE_BYTES * 2 {
                return Ok(());
            }
            distance *= 4;
        }
    }
}

/// A page of one partition. Role: read.
#[utoipa::path(
    get,
    path = "/v1/logs/{name}",
    params(
        ("name" = String, Path),
        ("partition" = Option<u32>, Query, description = "Default 0."),
        ("position" = Option<String>, Query, description = "`start` (the default), `recent`, `end`, `SEGMENT:OFFSET`, or a time of arrival such as `2026-12-20T08:00:00Z` or `-1h`."),
        ("limit" = Option<u32>, Query, description = "Default 100, at most 10000. Large messages make a page shorter."),
        ("last" = Option<u32>, Query, description = "The newest so many, instead of `position` and `limit`."),
    ),
    responses((status = 200, body = Page), (status = "default", body = ApiError))
)]
pub(super) async fn read_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
) -> Result<Json<Page>, ApiError> {
    caller.require_for_log(Role::Read, &log)?;
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    let partition = parameters.parse("partition")?.unwrap_or(0);
    let start = parameters.parse("position")?.unwrap_or(Start::Oldest);
    let last: Option<usize> = parameters.parse("last")?;
    let limit = last.or(parameters.parse("limit")?).unwrap_or(100);
    if !(1..=MAX_PAGE).contains(&limit) {
        return Err(ApiError::invalid(format_args!("a page has 1 to {MAX_PAGE} messages")));
    }
    app.blocking(move |runtime| {
        let store = runtime.store();
        store.refresh()?;
        let partitions = store
            .log_config(&log)?
            .ok_or_else(|| ApiError::new(404, "not_found", format_args!("no log named {log}")))?
            .partitions;
        if partition >= partitions {
            return Err(ApiError::new(
                400,
                "invalid_partition",
                format_args!("the log {log} has partitions 0 to {}", partitions - 1),
            ));
        }
        let from = store.locate(&log, partition, start)?;
        let end = store.locate(&log, partition, Start::End)?;
        let mut page = Page {
            log,
            partition,
            partitions,
            messages: VecDeque::new(),
            next: String::new(),
            end: end.to_string(),
            gaps: Vec::new(),
        };
        if last.is_some() {
            page.fill_last(store, end, limit)?
        } else {
            page.fill(store, from, end, limit, false)?
        }
        Ok(Json(page))
    })
    .await
}

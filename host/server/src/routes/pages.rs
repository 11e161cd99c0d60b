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
pub(super) const PAGE_BYTES: usize = 4 << 20;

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
    /// The oldest position that the partition still has.
    start: String,
    /// The end of the partition now.
    end: String,
    /// The records that could not be read.
    gaps: Vec<Gap>,
    /// What was ignored.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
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
                    let before_end = || chunk.records().take_while(|&(start, ..)| start < end).count();
                    let wanted = if keeps_last { before_end() } else { limit - self.messages.len() };
                    if wanted == 0 {
                        // What was read begins after the end, or is only the rest of a record.
                        from = chunk.end().min(end).max(from);
                        if chunk.end() >= end {
                            break;
                        }
                        continue;
                    }
                    let (batch, next) = chunk.stamped(&stamp, wanted);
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
                    let size = if segment.id == end.seg { segment.size.min(end.off) } else { segment.size };
                    from = Position { seg: segment.id, off: size.saturating_sub(rest) };
                    rest = rest.saturating_sub(size);
                }
            }
            (self.messages, self.gaps) = Default::default();
            self.fill(store, from, end, count, true)?;
            // An empty page means the start, so even the largest message must be found.
            let is_far_enough = distance as usize > PAGE_BYTES * 2 && !self.messages.is_empty();
            if self.messages.len() >= count || rest > 0 || is_far_enough {
                return Ok(());
            }
            distance *= 4;
        }
    }
}

pub(super) fn page_size(asked: Option<usize>) -> Result<usize, ApiError> {
    let size = Some(asked.unwrap_or(100)).filter(|size| (1..=MAX_PAGE).contains(size));
    size.ok_or_else(|| ApiError::invalid(format_args!("a page has 1 to {MAX_PAGE} messages")))
}

/// It is an error if there is no such log, or it lacks the partition `wanted`.
pub(super) fn count_partitions(store: &dyn Store, log: &str, wanted: u32) -> Result<u32, ApiError> {
    store.refresh()?;
    let missing = || ApiError::new(404, "not_found", format_args!("no log named {log}"));
    let partitions = store.log_config(log)?.ok_or_else(missing)?.partitions;
    if wanted >= partitions {
        let last = partitions - 1;
        return Err(ApiError::new(400, "invalid_partition", format_args!("the log {log} has partitions 0 to {last}")));
    }
    Ok(partitions)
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
        ("before" = Option<String>, Query, description = "With `last`: the newest that begin before this position."),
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
    let limit = page_size(last.or(parameters.parse("limit")?))?;
    let before: Option<Start> = parameters.parse("before")?;
    if before.is_some() && last.is_none() {
        return Err(ApiError::invalid("before needs last, which says how many"));
    }
    let mut warnings = parameters.warnings_for_all_but(&["partition", "position", "limit", "last", "before"]);
    if last.is_some() && parameters.given("position").is_some() {
        warnings.push("position was ignored, since last counts back from the end, or from before".into());
    }
    app.blocking(move |runtime| {
        let store = runtime.store();
        let partitions = count_partitions(store, &log, partition)?;
        let from = store.locate(&log, partition, start)?;
        let end = store.locate(&log, partition, Start::End)?;
        let before = before.map_or(Ok(end), |before| store.locate(&log, partition, before))?.min(end);
        let mut page = Page {
            start: store.locate(&log, partition, Start::Oldest)?.to_string(),
            log,
            partition,
            partitions,
            messages: VecDeque::new(),
            next: String::new(),
            end: end.to_string(),
            gaps: Vec::new(),
            warnings,
        };
        if last.is_some() {
            page.fill_last(store, before, limit)?
        } else {
            page.fill(store, from, end, limit, false)?
        }
        Ok::<_, ApiError>(Json(page))
    })
    .await
}

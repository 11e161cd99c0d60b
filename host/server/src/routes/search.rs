//! Going through a whole log on the server: `search` and `export`.

use std::time::{Duration, Instant};

use axum::Json;
use axum::response::{IntoResponse, Response};
use nodeyard_message::{Batch, path};
use nodeyard_sandbox::Role;
use nodeyard_store::{Gap, Position, Read, Start, Store, StoreError, lag};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::pages::{PAGE_BYTES, count_partitions, page_size};
use crate::app::State;
use crate::auth::Caller;
use crate::download::download;
use crate::error::ApiError;
use crate::request::{Name, Parameters};

const READ_BYTES: usize = 256 << 10;
/// One request searches for about this long. The caller asks for more, or does not.
const SEARCH_TIME: Duration = Duration::from_millis(500);

/// A walk through one partition, up to where it ended when the walk began.
struct Walk<'a> {
    store: &'a dyn Store,
    log: &'a str,
    partition: u32,
    next: Position,
    end: Position,
    gaps: Vec<Gap>,
}

impl<'a> Walk<'a> {
    fn new(store: &'a dyn Store, log: &'a str, partition: u32, start: Start) -> Result<Self, StoreError> {
        let next = store.locate(log, partition, start)?;
        let end = store.locate(log, partition, Start::End)?;
        let mut walk = Self { store, log, partition, next, end, gaps: Vec::new() };
        // Such a position is from before a restore.
        if next > end
            && let Read::Gap(gap) = store.read(log, partition, next, READ_BYTES)?
        {
            walk.next = walk.gaps.push_mut(gap).to;
        }
        Ok(walk)
    }

    fn read(&mut self) -> Result<Option<Batch>, StoreError> {
        while self.next < self.end {
            match self.store.read(self.log, self.partition, self.next, READ_BYTES)? {
                Read::End => self.next = self.end,
                Read::Gap(gap) => self.next = self.gaps.push_mut(gap).to,
                Read::Records(chunk) => {
                    let (batch, next) = chunk.stamped(&format!("{}.p{}", self.log, self.partition), usize::MAX);
                    self.next = next;
                    return Ok(Some(batch));
                }
            }
        }
        Ok(None)
    }

    fn bytes_left(&self) -> Result<u64, StoreError> {
        Ok(lag(&self.store.segments(self.log, self.partition)?, self.next).bytes)
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Found {
    log: String,
    partition: u32,
    /// How many the log has.
    partitions: u32,
    /// Packed, each with its position as ID.
    #[schema(value_type = Vec<Vec<serde_json::Value>>)]
    messages: Vec<Box<RawValue>>,
    /// The `position` to search on from.
    next: String,
    end: String,
    /// Whether the search has reached the end of the partition.
    done: bool,
    bytes_searched: u64,
    bytes_left: u64,
    /// How many messages `filter` raised an error on. They do not match.
    filter_errors: usize,
    gaps: Vec<Gap>,
}

/// Searches one partition for half a second, or until `limit` messages match. Ask again from `next` until `done`. Role: read.
#[utoipa::path(
    get,
    path = "/v1/logs/{name}/search",
    params(
        ("name" = String, Path),
        ("text" = Option<String>, Query, description = "A part of the VALUE or the KEY, in any case."),
        ("filter" = Option<String>, Query, description = "A jq condition on the VALUE, such as `.status >= 500`."),
        ("partition" = Option<u32>, Query, description = "Default 0."),
        ("position" = Option<String>, Query, description = "Where to begin, as for a page."),
        ("limit" = Option<u32>, Query, description = "Default 100, at most 10000."),
    ),
    responses((status = 200, body = Found), (status = "default", body = ApiError))
)]
pub(super) async fn search_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
) -> Result<Json<Found>, ApiError> {
    caller.require_for_log(Role::Read, &log)?;
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    parameters.refuse_all_but(&["text", "filter", "partition", "position", "limit"])?;
    let partition = parameters.parse("partition")?.unwrap_or(0);
    let start = parameters.parse("position")?.unwrap_or(Start::Oldest);
    let limit = page_size(parameters.parse("limit")?)?;
    app.filtering(move |runtime| {
        let partitions = count_partitions(runtime.store(), &log, partition)?;
        let mut search = runtime.logs.search(parameters.given("text"), parameters.given("filter"))?;
        let mut walk = Walk::new(runtime.store(), &log, partition, start)?;
        let bytes_at_first = walk.bytes_left()?;
        let began = Instant::now();
        let mut messages = Vec::new();
        let mut bytes = 0;
        'searching: while let Some(batch) = walk.read()? {
            for message in search.matching(&batch)? {
                if messages.len() == limit || bytes > PAGE_BYTES {
                    walk.next = message.id.trim_matches('"').parse().map_err(ApiError::internal)?;
                    break 'searching;
                }
                bytes += message.size();
                messages.extend(RawValue::from_string(message.line()).ok());
            }
            if began.elapsed() > SEARCH_TIME || messages.len() == limit {
                break;
            }
        }
        let bytes_left = walk.bytes_left()?;
        Ok::<_, ApiError>(Json(Found {
            partition,
            partitions,
            messages,
            next: walk.next.to_string(),
            end: walk.end.to_string(),
            done: walk.next >= walk.end,
            bytes_searched: bytes_at_first.saturating_sub(bytes_left),
            bytes_left,
            filter_errors: search.errors,
            gaps: walk.gaps,
            log: log.clone(),
        }))
    })
    .await
}

/// Downloads a log, or what matches in it, one partition after the other. Role: read.
///
/// If retention deletes what it has yet to reach, or a block is damaged, the response is cut short.
#[utoipa::path(
    get,
    path = "/v1/logs/{name}/export",
    params(
        ("name" = String, Path),
        ("text" = Option<String>, Query, description = "As for a search."),
        ("filter" = Option<String>, Query, description = "As for a search."),
        ("partition" = Option<u32>, Query, description = "Left out, all."),
        ("position" = Option<String>, Query, description = "Where to begin, as for a page."),
        ("packed" = Option<bool>, Query, description = "Gives whole messages, and not only their VALUE."),
    ),
    responses((status = 200, body = String, content_type = "text/plain"), (status = "default", body = ApiError))
)]
pub(super) async fn export_log(
    app: State,
    caller: Caller,
    Name(log): Name,
    parameters: Parameters,
) -> Result<Response, ApiError> {
    caller.require_for_log(Role::Read, &log)?;
    path::check_name("log", &log).map_err(ApiError::invalid)?;
    parameters.refuse_all_but(&["text", "filter", "partition", "position", "packed"])?;
    let only: Option<u32> = parameters.parse("partition")?;
    let start = parameters.parse("position")?.unwrap_or(Start::Oldest);
    let is_packed = parameters.parse("packed")?.unwrap_or(false);
    // A download lasts as long as its client likes, so it does not share the turns of searches.
    let busy = |_| ApiError::new(429, "too_many_connections", "too many exports with a filter are running");
    let turn = parameters
        .given("filter")
        .map(|_| app.filtered_exports.clone().try_acquire_owned())
        .transpose()
        .map_err(busy)?;
    let disposition = format!("attachment; filename=\"{log}.{}\"", if is_packed { "jsonl" } else { "log" });
    let body = download(&app, "an export", move |runtime, out| {
        let _turn = turn;
        let partitions = count_partitions(runtime.store(), &log, only.unwrap_or(0))?;
        if matches!(start, Start::At(_)) && only.is_none() && partitions > 1 {
            return Err(ApiError::invalid("say which partition the position is in"));
        }
        let mut search = runtime.logs.search(parameters.given("text"), parameters.given("filter"))?;
        for partition in (0..partitions).filter(|&partition| only.is_none_or(|only| only == partition)) {
            let mut walk = Walk::new(runtime.store(), &log, partition, start)?;
            while let Some(batch) = walk.read()?.filter(|_| walk.gaps.is_empty()) {
                let mut text = String::new();
                for message in search.matching(&batch)? {
                    let line = if is_packed { message.line() } else { message.printable() };
                    text.extend([line.strip_suffix('\n').unwrap_or(&line), "\n"]);
                }
                // The flush notices a client that has gone, even while nothing matches.
                out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(ApiError::internal)?;
            }
            if let Some(gap) = walk.gaps.first() {
                return Err(ApiError::new(
                    410,
                    "gap",
                    format_args!("{log}.p{partition} has a gap at {}: {}", gap.from, gap.reason),
                ));
            }
        }
        Ok(())
    });
    let headers = [("content-type", "text/plain; charset=utf-8"), ("content-disposition", &disposition)];
    Ok((headers, body.await?).into_response())
}

//! How much of the host's memory lies behind a guest's handles.
//!
//! WASI's implementation keeps no count, so the handles are looked through. Buffers that cannot be seen into count with
//! the most that they can hold.

use std::any::Any;

use http::HeaderMap;
use http::header::CONTENT_LENGTH;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::p2::{DynInputStream, ReaddirIterator};
use wasmtime_wasi_http::FieldMap;
use wasmtime_wasi_http::p2::bindings::http::types::{Method, Scheme};
use wasmtime_wasi_http::p2::types::{HostIncomingResponse, HostOutgoingRequest, HostOutgoingResponse};

const PER_HANDLE: usize = 256;
/// A slot of a header map, without the name and the value.
const PER_HEADER: usize = 128;
/// A body that is being sent buffers two chunks of 1 MiB.
const BODY_BYTES: usize = 2 << 20;
const TRAILERS_BYTES: usize = 128 << 10;
const INPUT_STREAM_BYTES: usize = 64 << 10;
/// An open listing has all of a folder's names. This is enough for about 10,000.
const LISTING_BYTES: usize = 1 << 20;

pub(crate) fn of_table(table: &mut ResourceTable) -> u64 {
    table.iter_mut().map(|entry| (PER_HANDLE + behind(entry)) as u64).sum()
}

fn behind(entry: &dyn Any) -> usize {
    if let Some(fields) = entry.downcast_ref::<FieldMap>() {
        of_headers(fields)
    } else if let Some(request) = entry.downcast_ref::<HostOutgoingRequest>() {
        of_request(request)
    } else if let Some(response) = entry.downcast_ref::<HostOutgoingResponse>() {
        of_headers(&response.headers) + response.body.as_ref().map_or(0, |_| of_body(&response.headers))
    } else if let Some(response) = entry.downcast_ref::<HostIncomingResponse>() {
        of_headers(&response.headers)
    } else if entry.is::<DynInputStream>() {
        INPUT_STREAM_BYTES
    } else if entry.is::<ReaddirIterator>() {
        LISTING_BYTES
    } else {
        0
    }
}

fn of_request(request: &HostOutgoingRequest) -> usize {
    let method = if let Method::Other(name) = &request.method { name.len() } else { 0 };
    let scheme = if let Some(Scheme::Other(name)) = &request.scheme { name.len() } else { 0 };
    let target: usize = request.authority.iter().chain(&request.path_with_query).map(String::len).sum();
    let body = request.body.as_ref().map_or(0, |_| of_body(&request.headers));
    method + scheme + target + of_headers(&request.headers) + body
}

pub(crate) fn of_headers(headers: &HeaderMap) -> usize {
    let text: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    text + headers.capacity().max(headers.len()) * PER_HEADER
}

/// A guest cannot write more than the length that it has declared.
pub(crate) fn of_body(headers: &HeaderMap) -> usize {
    let declared = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    declared.unwrap_or(BODY_BYTES).min(BODY_BYTES) + TRAILERS_BYTES
}

//! For `wasmtime serve`: the reply that nodeyard's benchmark service gives.

use serde_json::json;
use wasip2::exports::http::incoming_handler::Guest;
use wasip2::http::types::{Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam};

struct Reply;

wasip2::http::proxy::export!(Reply);

impl Guest for Reply {
    fn handle(_: IncomingRequest, out: ResponseOutparam) {
        let value = json!({"name": "hello", "payload": {"greeting": "hello", "items": [1, 2, 3]}});
        let text = format!("{}\n", json!([264, 0, "bench", "", "", "", value]));
        let headers = [("content-type", "application/x-ndjson".to_owned()), ("content-length", text.len().to_string())];
        let response = OutgoingResponse::new(
            Fields::from_list(&headers.map(|(name, value)| (name.into(), value.into()))).unwrap(),
        );
        let body = response.body().unwrap();
        ResponseOutparam::set(out, Ok(response));
        body.write().unwrap().blocking_write_and_flush(text.as_bytes()).unwrap();
        OutgoingBody::finish(body, None).unwrap();
    }
}

//! The bodies of OTLP's answers, in the encoding of the request.

use prost::Message;
use serde_json::json;

use super::Encoding;

/// Past this many, the request is refused. Each may have cost a copy of a large resource.
const MAX_REJECTIONS: i64 = 1000;

/// The records of a request that were left out. It is OTLP's `ExportLogsPartialSuccess`.
#[derive(Message)]
pub struct Rejections {
    #[prost(int64, tag = 1)]
    count: i64,
    #[prost(string, tag = 2)]
    first_reason: String,
}

impl Rejections {
    pub(super) fn add(&mut self, reason: String) -> Result<(), String> {
        self.count += 1;
        if self.count == 1 {
            self.first_reason = reason;
        }
        if self.count > MAX_REJECTIONS {
            return Err(format!("more than {MAX_REJECTIONS} records are bad; the first: {}", self.first_reason));
        }
        Ok(())
    }

    pub fn summary(&self) -> Option<String> {
        (self.count > 0).then(|| format!("{} records were rejected; the first: {}", self.count, self.first_reason))
    }
}

#[derive(Message)]
struct Response {
    #[prost(message, optional, tag = 1)]
    partial_success: Option<Rejections>,
}

/// This is `google.rpc.Status`, whose code OTLP lets a server leave out.
#[derive(Message)]
struct Status {
    #[prost(string, tag = 2)]
    message: String,
}

pub fn success(rejections: Rejections, encoding: Encoding) -> Vec<u8> {
    match (encoding, Some(rejections).filter(|rejections| rejections.count > 0)) {
        (Encoding::Protobuf, partial_success) => Response { partial_success }.encode_to_vec(),
        (Encoding::Json, None) => b"{}".into(),
        (Encoding::Json, Some(Rejections { count, first_reason })) => {
            let partial = json!({"rejectedLogRecords": count.to_string(), "errorMessage": first_reason});
            json!({"partialSuccess": partial}).to_string().into()
        }
    }
}

pub fn failure(message: String, encoding: Encoding) -> Vec<u8> {
    match encoding {
        Encoding::Protobuf => Status { message }.encode_to_vec(),
        Encoding::Json => json!({"message": message}).to_string().into(),
    }
}

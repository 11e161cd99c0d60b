//! OpenTelemetry's logs, as OTLP carries them over HTTP: reading a request, and writing its answer.

mod answer;
mod envelope;
mod record;
mod schema;

pub use self::answer::{Rejections, failure, success};
pub use self::envelope::{Unread, read};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Protobuf,
    Json,
}

impl Encoding {
    pub fn of(media_type: &str) -> Option<Self> {
        [Self::Protobuf, Self::Json].into_iter().find(|encoding| encoding.media_type() == media_type)
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
        }
    }
}

//! Bytes that are not text travel as the struct `{"$base64": "…"}`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Binary {
    #[serde(rename = "$base64")]
    base64: String,
}

impl Binary {
    pub fn of(bytes: &[u8]) -> Self {
        Self { base64: STANDARD.encode(bytes) }
    }

    fn parse(value: &str) -> Option<Self> {
        serde_json::from_str(Some(value).filter(|value| value.starts_with('{'))?).ok()
    }

    /// Whether this JSON is such a struct, even if its base64 is not valid.
    pub fn is_shaped_like(value: &str) -> bool {
        Self::parse(value).is_some()
    }

    /// The bytes, if this JSON is such a struct.
    pub fn read(value: &str) -> Option<Vec<u8>> {
        STANDARD.decode(Self::parse(value)?.base64).ok()
    }
}

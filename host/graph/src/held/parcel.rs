//! Some held messages that belong together, and their stored form.

use std::ops::Range;
use std::sync::Arc;

use nodeyard_message::{Batch, Packed};
use serde::{Deserialize, Serialize};

use crate::dead_letter::Origin;

#[derive(Clone)]
pub struct Parcel {
    /// That of its first message. The others count on from it.
    pub number: u64,
    /// Together with a number, this is unlike that of any other message anywhere.
    pub token: u128,
    pub origin: Option<Origin>,
    pub batch: Arc<Batch>,
}

/// The first line of a stored parcel. Its messages follow.
#[derive(Serialize, Deserialize)]
struct Label {
    token: u128,
    origin: Option<Origin>,
}

impl Parcel {
    /// A name for exactly these messages, which is the same after a restart.
    pub fn identity(&self) -> String {
        format!("{:032x}-{:x}-{}", self.token, self.number, self.batch.len())
    }

    /// The number after its last message's.
    pub fn end(&self) -> u64 {
        self.number + self.batch.len() as u64
    }

    /// The messages at these places, as far as it has them. They keep their numbers and their token.
    pub(super) fn part(&self, places: Range<usize>) -> Self {
        let number = self.number + places.start as u64;
        let batch: Batch = places.filter_map(|place| self.batch.get(place)).collect();
        Self { number, batch: batch.into(), ..self.clone() }
    }

    pub(super) fn encode(&self) -> String {
        let label = Label { token: self.token, origin: self.origin.clone() };
        serde_json::to_string(&label).expect("plain data serialises") + "\n" + self.batch.text()
    }

    pub(super) fn decode(number: u64, stored: &[u8]) -> Option<Self> {
        let (label, lines) = std::str::from_utf8(stored).ok()?.split_once('\n')?;
        let Label { token, origin } = serde_json::from_str(label).ok()?;
        let batch = lines.split_terminator('\n').map(Packed::split).collect::<Option<Batch>>()?;
        Some(Self { number, token, origin, batch: batch.into() })
    }
}

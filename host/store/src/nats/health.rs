//! What is wrong with NATS just now.

use parking_lot::Mutex;

use crate::StoreError;

const PAST_SERVER_LIMIT: &str = "NATS was full just before. A NATS cluster that is past max_file_store elects no \
    leader and deletes nothing: raise that limit, restart its servers, and give the stream a max_bytes below it";

/// NATS has refused a write for want of room.
struct Shortage {
    error: StoreError,
    /// The largest write that it refused. A smaller one getting through shows nothing.
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Health {
    /// Why the stream cannot be followed.
    pub following: Mutex<Option<StoreError>>,
    /// How the stream's settings put data at risk.
    pub settings: Mutex<Option<StoreError>>,
    shortage: Mutex<Option<Shortage>>,
}

impl Health {
    pub fn fault(&self) -> Option<StoreError> {
        let following = self.following.lock().clone();
        let shortage = self.shortage.lock().as_ref().map(|shortage| shortage.error.clone());
        match (following, shortage) {
            (Some(StoreError::Unavailable(cause)), Some(_)) => {
                Some(StoreError::Unavailable(format!("{cause}. {PAST_SERVER_LIMIT}")))
            }
            (following, shortage) => following.or(shortage).or_else(|| self.settings.lock().clone()),
        }
    }

    /// If NATS is full, the size of a write that would show that it no longer is.
    pub fn room_wanted(&self) -> Option<usize> {
        self.shortage.lock().as_ref().map(|shortage| shortage.bytes)
    }

    pub fn note_full(&self, error: &StoreError, bytes: usize) {
        let mut shortage = self.shortage.lock();
        let bytes = shortage.as_ref().map_or(bytes, |earlier| earlier.bytes.max(bytes));
        *shortage = Some(Shortage { error: error.clone(), bytes });
    }

    pub fn note_written(&self, bytes: usize) {
        if self.shortage.lock().take_if(|shortage| bytes >= shortage.bytes).is_some() {
            tracing::info!("NATS has room again");
        }
    }
}

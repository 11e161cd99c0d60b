//! Making messages of a body's records, within the memory that all such requests share.

use std::sync::Arc;

use nodeyard_graph::CommandError;
use nodeyard_message::{Limits, PackError, Packed, json};
use nodeyard_runtime::Runtime;
use nodeyard_runtime::logs::Parcel;

use crate::app::App;
use crate::error::ApiError;
use crate::request::body::{Limit, MAX_GROWTH};
use crate::request::room::Share;

pub(super) enum Unstored {
    Refused(ApiError),
    /// The messages outgrew their share of memory, and other requests have the rest.
    OutOfRoom,
}

impl From<ApiError> for Unstored {
    fn from(error: ApiError) -> Self {
        Self::Refused(error)
    }
}

impl From<CommandError> for Unstored {
    fn from(error: CommandError) -> Self {
        Self::Refused(error.into())
    }
}

pub(super) struct Packer<'a> {
    parcel: &'a mut Parcel,
    share: &'a mut Share,
    key_field: Option<&'a str>,
    body_limit: Limit,
    max_message_bytes: usize,
    /// How many messages lack the key field.
    pub without_key: usize,
}

impl<'a> Packer<'a> {
    pub fn new(
        parcel: &'a mut Parcel,
        share: &'a mut Share,
        key_field: Option<&'a str>,
        body_limit: Limit,
        limits: Limits,
    ) -> Self {
        Self { parcel, share, key_field, body_limit, max_message_bytes: limits.message_bytes, without_key: 0 }
    }

    /// Gives the message its KEY, and adds it.
    #[inline]
    pub fn push(&mut self, line: usize, message: Packed) -> Result<(), Unstored> {
        let key = self.key_field.and_then(|field| json::field(message.value, field)).filter(|&key| key != "null");
        let quoted = key.filter(|key| !key.starts_with('"')).map(|key| json::quote(&json::group_key(key)));
        let message = Packed { key: quoted.as_deref().or(key).unwrap_or(Packed::EMPTY), ..message };
        if message.size() > self.max_message_bytes {
            return Err(ApiError::in_line(line, PackError::TooLarge(self.max_message_bytes)).into());
        } else if self.parcel.bytes() > self.body_limit.packed_bytes() {
            let cause = format!(
                "line {line}: as messages, the body is more than {MAX_GROWTH} times max-body-size; send it in parts"
            );
            return Err(ApiError::new(413, "too_large", cause).into());
        } else if !self.share.try_cover(self.parcel.bytes() + message.size()) {
            return Err(Unstored::OutOfRoom);
        }
        self.without_key += usize::from(self.key_field.is_some() && message.key == Packed::EMPTY);
        self.parcel.push(message);
        Ok(())
    }
}

/// Runs `store` with a share of memory that suits a body of this size, and with all of it if that was too little.
pub(super) async fn with_room<T: Send + 'static>(
    app: &App,
    stated_bytes: usize,
    store: impl Fn(&Runtime, &mut Share) -> Result<T, Unstored> + Send + Sync + 'static,
) -> Result<T, ApiError> {
    let store = Arc::new(store);
    let mut expected_bytes = 2 * stated_bytes.min(app.options.max_body_size);
    loop {
        let mut share = app.bodies.packed.share(expected_bytes).await;
        let store = store.clone();
        match app.blocking_at_once(move |runtime| Ok(store(runtime, &mut share))).await? {
            Ok(stored) => return Ok(stored),
            Err(Unstored::Refused(error)) => return Err(error),
            Err(Unstored::OutOfRoom) => expected_bytes = usize::MAX,
        }
    }
}

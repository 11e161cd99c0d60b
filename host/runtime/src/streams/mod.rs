//! The streams that are open on this server, and what workers send to them.

mod addressing;
mod item;
mod slots;
mod switchboard;

pub(crate) use self::addressing::{Caller, address};
pub(crate) use self::item::Audience;
pub use self::item::Item;
pub use self::slots::{StreamSlot, StreamSlots};
pub(crate) use self::switchboard::OpenStreams;
pub use self::switchboard::{Listener, Switchboard};

//! The bits of a message's TYPE. Test bits, never equality: unknown ones pass through.

pub const BYTESTREAM: u32 = 1;
pub const EOF: u32 = 2;
pub const PING: u32 = 4;
pub const COMMAND: u32 = 8;
pub const STRUCT: u32 = 16;
pub const ERROR: u32 = 32;
pub const INFO: u32 = 64;
pub const REQUEST: u32 = 128;
pub const RESPONSE: u32 = 256;
pub const NOREPLY: u32 = 512;

/// An answer to something, which is never answered in turn.
pub fn is_reply(kind: u32) -> bool {
    kind & (RESPONSE | ERROR) != 0
}

pub fn is_command(kind: u32) -> bool {
    kind & COMMAND != 0 && !is_reply(kind)
}

pub fn is_request(kind: u32) -> bool {
    kind & REQUEST != 0 && !is_reply(kind)
}

/// Text or a struct, as opposed to a signal about the stream.
pub fn is_data(kind: u32) -> bool {
    kind & (BYTESTREAM | STRUCT) != 0 && kind & (EOF | PING | COMMAND | REQUEST) == 0 && !is_reply(kind)
}

//! Sending HTTP, and receiving webhooks.

mod answer;
mod client;
mod delivery;
mod request;
mod signature;

pub use self::delivery::{Delivery, Hook, Refusal};
pub use self::webhook::hook_log;

nodeyard_graph::builtin_classes! {
    http_class,
    webhook,
}

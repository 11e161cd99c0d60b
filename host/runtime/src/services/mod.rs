//! The command endpoint: a request's graph, and the services in it, both the stock ones and those of plugins.

mod node;
pub mod reference;
mod request;
mod service;
mod stock;

pub use self::request::{Dispatched, Failure, Services};
pub(crate) use self::service::Reach;
pub use self::stock::Replies;
pub(crate) use self::stock::{stock_classes, stock_names};

//! Write a nodeyard plugin in Rust: implement [`Node`], and name it in [`plugin!`].
//!
//! ```
//! use nodeyard_sdk::prelude::*;
//!
//! struct Shout;
//!
//! impl Node for Shout {
//!     fn class() -> Class {
//!         Class::new("Shout", "Turns text to upper case.")
//!     }
//!     fn new(_: &Setup, _: &mut Context) -> Result<Self> {
//!         Ok(Shout)
//!     }
//!     fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
//!         cx.emit_text(&message.text().to_uppercase());
//!         Ok(())
//!     }
//! }
//!
//! plugin! { nodes: [Shout] }
//!
//! // The same code runs natively, for unit tests.
//! let mut node = nodeyard_sdk::testing::TestNode::<Shout>::new(&[]).unwrap();
//! assert_eq!(node.text("hello").texts(), ["HELLO"]);
//! ```

mod allocator;
mod context;
mod draft;
mod error;
pub mod http;
mod message;
mod node;
mod plugin;
mod service;
mod state;
mod sys;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;

pub use allocator::Recycling;
pub use context::{Context, Level, LogPage, NodeState};
pub use draft::Draft;
pub use error::{Error, Result};
pub use message::{Field, Message};
pub use node::{Arguments, Command, Node, Setup};
pub use nodeyard_message::kind;
pub use nodeyard_message::schema::{Argument, Class, ServiceInfo, Verb};
#[doc(hidden)]
pub use plugin::Plugin;
pub use serde_json::{Value, json};
pub use service::Service;
pub use state::{Scan, State};

/// What nearly every plugin needs.
pub mod prelude {
    pub use crate::{
        Argument, Class, Command, Context, Error, Level, Message, Node, Result, Service, ServiceInfo, Setup, Value,
        Verb, json, plugin,
    };
}

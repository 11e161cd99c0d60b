//! Calls into a guest. All that it returns is validated here.

mod command;
mod describe;
mod http;
mod node;
mod service;

pub use command::{RunEnd, RunOptions, Stream};
pub use node::Filled;
use nodeyard_message::{Batch, json};
use wasmtime::Store;
use wasmtime::component::InstancePre;
use wasmtime_wasi::p2::bindings::CommandIndices;

use crate::bindings::exports::nodeyard::plugin as wit;
use crate::context::Context;
use crate::output::brief;
use crate::{Fault, Instance, LoadError};

/// Where a component's exports are.
pub(crate) struct Roles {
    manifest: Option<wit::manifest::GuestIndices>,
    node: Option<wit::node::GuestIndices>,
    service: Option<wit::service::GuestIndices>,
    routes: Option<wit::routes::GuestIndices>,
    filter: Option<wit::filter::GuestIndices>,
    command: Option<CommandIndices>,
}

/// The exports of one instance.
pub(crate) struct Exports {
    manifest: Option<wit::manifest::Guest>,
    node: Option<wit::node::Guest>,
    service: Option<wit::service::Guest>,
    routes: Option<wit::routes::Guest>,
    filter: Option<wit::filter::Guest>,
}

impl Roles {
    pub fn find(linked: &InstancePre<Context>, exports: &[String]) -> Result<Self, LoadError> {
        fn role<T>(
            exports: &[String],
            interface: &str,
            find: impl FnOnce() -> wasmtime::Result<T>,
        ) -> Result<Option<T>, LoadError> {
            let is_exported = exports.iter().any(|name| name.split('@').next() == Some(interface));
            is_exported
                .then(find)
                .transpose()
                .map_err(|error| LoadError::Description(format!("{interface}: {error:#}")))
        }
        let roles = Self {
            manifest: role(exports, "nodeyard:plugin/manifest", || wit::manifest::GuestIndices::new(linked))?,
            node: role(exports, "nodeyard:plugin/node", || wit::node::GuestIndices::new(linked))?,
            service: role(exports, "nodeyard:plugin/service", || wit::service::GuestIndices::new(linked))?,
            routes: role(exports, "nodeyard:plugin/routes", || wit::routes::GuestIndices::new(linked))?,
            filter: role(exports, "nodeyard:plugin/filter", || wit::filter::GuestIndices::new(linked))?,
            command: role(exports, "wasi:cli/run", || CommandIndices::new(linked))?,
        };
        match roles {
            Self { manifest: None, node: None, service: None, routes: None, filter: None, command: None } => {
                Err(LoadError::NoRole)
            }
            roles => Ok(roles),
        }
    }

    pub fn is_command(&self) -> bool {
        self.command.is_some()
    }

    pub fn load(
        &self,
        store: &mut Store<Context>,
        instance: &wasmtime::component::Instance,
    ) -> wasmtime::Result<Exports> {
        Ok(Exports {
            manifest: self.manifest.as_ref().map(|role| role.load(&mut *store, instance)).transpose()?,
            node: self.node.as_ref().map(|role| role.load(&mut *store, instance)).transpose()?,
            service: self.service.as_ref().map(|role| role.load(&mut *store, instance)).transpose()?,
            routes: self.routes.as_ref().map(|role| role.load(&mut *store, instance)).transpose()?,
            filter: self.filter.as_ref().map(|role| role.load(&mut *store, instance)).transpose()?,
        })
    }
}

fn exported<T>(role: &Option<T>) -> wasmtime::Result<&T> {
    role.as_ref().ok_or_else(|| Fault::Host("the plugin does not have that role".into()).into())
}

fn refused(failure: crate::Failure) -> Fault {
    let code = if nodeyard_message::path::is_name(&failure.code) { failure.code } else { "failed".into() };
    Fault::Refused(crate::Failure { code, message: brief(&failure.message) })
}

impl Instance {
    fn check_size(&self, bytes: usize) -> Result<(), Fault> {
        let limit = self.store.data().config.limits.output;
        if bytes as u64 <= limit {
            Ok(())
        } else {
            Err(Fault::Broke(format!("the call returned more than its limit of {limit} bytes (output)")))
        }
    }

    fn check_messages(&self, text: String) -> Result<Batch, Fault> {
        self.check_echo(&Batch::default(), 0..0, text)
    }

    fn check_echo(&self, input: &Batch, range: std::ops::Range<usize>, text: String) -> Result<Batch, Fault> {
        self.check_size(text.len())?;
        input
            .parse_echo(range, text, self.store.data().messages)
            .map_err(|error| Fault::Broke(format!("invalid output, {error}")))
    }

    fn check_payload(&self, text: &str) -> Result<String, Fault> {
        let limits = self.store.data().messages;
        if text.len() > limits.message_bytes {
            return Err(Fault::Broke(format!(
                "invalid reply: {}",
                nodeyard_message::PackError::TooLarge(limits.message_bytes)
            )));
        }
        json::validate(text, limits.json_depth).map_err(|error| Fault::Broke(format!("invalid reply: {error}")))?;
        Ok(json::one_line(text).into_owned())
    }
}

//! The list of what a plugin exports.
#![cfg_attr(not(target_arch = "wasm32"), expect(dead_code, reason = "only the wasm exports read the list"))]

use crate::http::{Filter, Listener, Request, Route, Verdict};
use crate::node::AnyNode;
use crate::{Class, Command, Context, Node, Result, Service, ServiceInfo, Setup, Value};

pub(crate) type MakeNode = fn(&Setup, &mut Context) -> Result<Box<dyn AnyNode>>;
pub(crate) type CallService = fn(&Command, &mut Context) -> Result<Value>;

#[derive(Clone, Copy)]
pub(crate) struct AnyFilter {
    pub listeners: &'static [Listener],
    pub reads_body: bool,
    pub check: fn(Request, &mut Context) -> Result<Verdict>,
}

#[derive(Default)]
pub struct Plugin {
    pub(crate) version: &'static str,
    pub(crate) description: &'static str,
    pub(crate) nodes: Vec<(Class, MakeNode)>,
    pub(crate) services: Vec<(ServiceInfo, CallService)>,
    /// Each with the name of its service.
    pub(crate) routes: Vec<(String, Route)>,
    pub(crate) filter: Option<AnyFilter>,
    pub(crate) topologies: Vec<(&'static str, &'static str)>,
}

impl Plugin {
    pub fn new(version: &'static str, description: &'static str) -> Self {
        Self { version, description, ..Self::default() }
    }

    pub fn node<N: Node>(mut self) -> Self {
        self.nodes.push((N::class(), |setup, cx| Ok(Box::new(N::new(setup, cx)?))));
        self
    }

    pub fn service<S: Service>(mut self) -> Self {
        self.services.push((S::info(), S::call));
        self.routes.extend(S::routes().into_iter().map(|route| (S::info().name, route)));
        self
    }

    pub fn filter<F: Filter>(self) -> Self {
        Self { filter: Some(AnyFilter { listeners: F::LISTENERS, reads_body: F::READS_BODY, check: F::check }), ..self }
    }

    pub fn topology(mut self, name: &'static str, tsl: &'static str) -> Self {
        self.topologies.push((name, tsl));
        self
    }
}

/// Names what the plugin exports. Each part is optional; the version and the
/// description come from `Cargo.toml`.
///
/// ```text
/// plugin! {
///     nodes: [Redact, Dedupe],
///     services: [Reports],
///     filter: [ApiKey],
///     topologies: ["clean" => include_str!("../clean.tsl")],
/// }
/// ```
#[macro_export]
macro_rules! plugin {
    (
        $(nodes: [$($node:ty),* $(,)?] $(,)?)?
        $(services: [$($service:ty),* $(,)?] $(,)?)?
        $(filter: [$filter:ty] $(,)?)?
        $(topologies: [$($name:literal => $tsl:expr),* $(,)?] $(,)?)?
    ) => {
        #[unsafe(no_mangle)]
        fn nodeyard_sdk_plugin() -> $crate::Plugin {
            $crate::Plugin::new(env!("CARGO_PKG_VERSION"), env!("CARGO_PKG_DESCRIPTION"))
                $($(.node::<$node>())*)?
                $($(.service::<$service>())*)?
                $(.filter::<$filter>())?
                $($(.topology($name, $tsl))*)?
        }
    };
}

//! What one instance can reach.

use std::sync::Arc;

use nodeyard_message::Limits;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use crate::imports::Outbound;
use crate::limiter::Limiter;
use crate::output::Chatter;
use crate::{Config, Failure, Fault, Host, HostError, Plugin};

/// Handles are the host's memory, which the guest's cap does not count.
const MAX_HANDLES: usize = 4096;

pub(crate) struct Context {
    pub host: Arc<dyn Host>,
    pub config: Arc<Config>,
    pub messages: Limits,
    pub own_topologies: Vec<String>,
    pub chatter: Arc<Chatter>,
    pub limiter: Limiter,
    /// What this call may still write to state, timers, logs and events.
    pub write_budget: u64,
    wasi: WasiCtx,
    http: WasiHttpCtx,
    outbound: Outbound,
    table: ResourceTable,
}

impl Context {
    /// Gives clocks, random, stdout and stderr; no stdin, arguments or sockets;
    /// and only the granted folders, variables and hosts. `adjust` may add to that.
    pub fn new(plugin: &Plugin, host: Arc<dyn Host>, adjust: impl FnOnce(&mut WasiCtxBuilder)) -> Result<Self, Fault> {
        let config = plugin.config.clone();
        let chatter = Chatter::new(host.clone(), config.limits.log_lines, plugin.log_rate.clone());
        let [stdout, stderr] = chatter.sinks();
        let mut wasi = WasiCtx::builder();
        wasi.stdout(stdout).stderr(stderr).allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        for name in &config.grants.env {
            if let Ok(value) = std::env::var(name) {
                wasi.env(name, value);
            }
        }
        for folder in &config.grants.folders {
            let permissions = if folder.write { FsPerms::ReadWrite } else { FsPerms::ReadOnly };
            let unusable =
                |error| Fault::Host(format!("cannot open the granted folder {}: {error}", folder.path.display()));
            wasi.preopened_dir(&folder.path, &folder.mount, permissions).map_err(unusable)?;
        }
        adjust(&mut wasi);
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_HANDLES);
        Ok(Self {
            messages: plugin.sandbox.messages,
            own_topologies: plugin.description.topologies.keys().cloned().collect(),
            limiter: Limiter::new(config.limits.memory, plugin.memory.clone()),
            write_budget: 0,
            wasi: wasi.build(),
            http: WasiHttpCtx::new(),
            outbound: Outbound { plugin: plugin.name.clone(), config: config.clone(), chatter: chatter.clone() },
            table,
            host,
            config,
            chatter,
        })
    }

    pub fn spend(&mut self, bytes: usize) -> wasmtime::Result<()> {
        const OVERHEAD: u64 = 64;
        let limit = self.config.limits.output;
        let spent = || wasmtime::format_err!("the call wrote more than its limit of {limit} bytes (output)");
        self.write_budget = self.write_budget.checked_sub(bytes as u64 + OVERHEAD).ok_or_else(spent)?;
        Ok(())
    }
}

/// For an import that can return a failure: a refusal goes to the guest.
pub(crate) fn tell<T>(result: Result<T, HostError>) -> wasmtime::Result<Result<T, Failure>> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(HostError::Refused(failure)) => Ok(Err(failure)),
        Err(HostError::Broken(cause)) => Err(Fault::Host(cause).into()),
    }
}

/// For an import that cannot: a refusal traps.
pub(crate) fn trap<T>(result: Result<T, HostError>) -> wasmtime::Result<T> {
    tell(result)?.map_err(|failure| Fault::Refused(failure).into())
}

impl WasiView for Context {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl WasiHttpView for Context {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.http, table: &mut self.table, hooks: &mut self.outbound }
    }
}

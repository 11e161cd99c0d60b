//! Running a plugin that is an ordinary `wasi:cli` command.

use std::sync::Arc;
use std::time::Duration;

use wasmtime_wasi::I32Exit;
use wasmtime_wasi::p2::pipe::MemoryInputPipe;

use super::exported;
use crate::instance::{explain, new_store};
use crate::output::Sink;
use crate::{Fault, Host, Plugin};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

type Write = dyn Fn(Stream, &[u8]) + Send + Sync;

pub struct RunOptions {
    pub arguments: Vec<String>,
    pub stdin: Vec<u8>,
    /// In place of the limit on a call's time.
    pub timeout: Option<Duration>,
    /// May block, which holds the guest up.
    pub write: Arc<Write>,
}

pub enum RunEnd {
    Exited(i32),
    Killed,
    Failed(Fault),
}

impl Plugin {
    /// Blocks until the command ends, or `killed` does.
    pub fn run(&self, host: Arc<dyn Host>, options: RunOptions, killed: impl Future<Output = ()>) -> RunEnd {
        let RunOptions { arguments, stdin, timeout, write } = options;
        let [stdout, stderr] = [Stream::Stdout, Stream::Stderr].map(|stream| {
            let write = write.clone();
            Sink(Arc::new(move |bytes| write(stream, bytes)))
        });
        let store = new_store(self, host, |wasi| {
            wasi.arg(&self.name).args(&arguments).stdin(MemoryInputPipe::new(stdin)).stdout(stdout).stderr(stderr);
        });
        let mut store = match store {
            Ok(store) => store,
            Err(fault) => return RunEnd::Failed(fault),
        };
        // A run's appends are committed as it goes, so they do not pile up.
        store.data_mut().write_budget = u64::MAX;
        store.set_epoch_deadline(1);
        let run = async {
            let instance = self.linked.instantiate_async(&mut store).await?;
            exported(&self.roles.command)?.load(&mut store, &instance)?.wasi_cli_run().call_run(&mut store).await
        };
        let timeout = timeout.unwrap_or(Duration::MAX);
        let end = self.sandbox.block_on(async {
            tokio::select! {
                () = killed => RunEnd::Killed,
                outcome = tokio::time::timeout(timeout, run) => match outcome {
                    Ok(Ok(result)) => RunEnd::Exited(result.is_err().into()),
                    Ok(Err(error)) => match error.downcast_ref::<I32Exit>() {
                        Some(&I32Exit(status)) => RunEnd::Exited(status),
                        None => RunEnd::Failed(explain(&error, "")),
                    },
                    Err(_) => RunEnd::Failed(Fault::TimedOut(timeout)),
                },
            }
        });
        store.data_mut().check_holdings().map_or_else(RunEnd::Failed, |()| end)
    }
}

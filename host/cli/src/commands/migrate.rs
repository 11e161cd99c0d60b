//! `nodeyard migrate`

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use indicatif::HumanBytes;

use crate::settings::{DEFAULT_DATA, NatsFlags};
use crate::show::{self, count};

#[derive(Args)]
#[command(
    after_help = "The folder is kept. Plugins are not in it: a server puts those of its plugins folder into NATS when it starts."
)]
pub struct Flags {
    /// The data folder
    #[arg(long, env = "NODEYARD_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    #[command(flatten)]
    nats: NatsFlags,
}

pub fn run(flags: &Flags) -> Result<()> {
    let nats = flags.nats.options()?.context("say where to, with --store nats://HOST:PORT")?;
    let scratch = tempfile::TempDir::with_prefix("nodeyard-")?;
    let migrated =
        nodeyard_store::nats::migrate(&flags.data, &nats, &nodeyard_runtime::DOCUMENT_FOLDERS, scratch.path())?;
    for (partition, gap) in &migrated.gaps {
        show::note(format_args!("nodeyard: {partition} has a gap from {} to {}: {}", gap.from, gap.to, gap.reason));
    }
    let logs = count(migrated.logs, "log");
    let values = count(migrated.values, "stored value");
    let documents = count(migrated.documents, "saved file");
    Ok(show::out(format_args!(
        "Copied {logs} ({}), {values} and {documents} into the stream {}.",
        HumanBytes(migrated.bytes),
        nats.stream
    ))?)
}

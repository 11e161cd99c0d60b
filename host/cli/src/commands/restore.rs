//! `nodeyard restore`

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::settings::DEFAULT_DATA;
use crate::show::{self, count};

#[derive(Args)]
#[command(after_help = "Then start a server on the folder. It makes a new token, unless it is given one.")]
pub struct Flags {
    /// A file from `nodeyard backup`, gzipped or not, or - for stdin
    file: PathBuf,
    /// The data folder, which must be new or empty
    #[arg(long, env = "NODEYARD_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// The plugins folder. Files that it has already are kept
    #[arg(long, env = "NODEYARD_PLUGINS", value_name = "DIR", default_value = "plugins")]
    plugins: PathBuf,
}

pub fn run(flags: &Flags) -> Result<()> {
    let name = flags.file.display();
    ensure!(!flags.file.is_dir(), "{name} is a folder; name a file that `nodeyard backup` wrote");
    let archive: Box<dyn Read> = match flags.file == Path::new("-") {
        true => Box::new(io::stdin().lock()),
        false => Box::new(File::open(&flags.file).with_context(|| format!("cannot read {name}"))?),
    };
    let restored = nodeyard_store::local::restore(archive, &flags.data, &flags.plugins)
        .with_context(|| format!("nothing was restored from {name}"))?;
    for plugin in &restored.differing_plugins {
        let path = flags.plugins.join(plugin);
        show::note(format_args!("nodeyard: warning: {} differs from the backup's, and was kept", path.display()));
    }
    let taken_at = UNIX_EPOCH + Duration::from_secs(restored.summary.taken_at.min(u32::MAX.into()));
    Ok(show::out(format_args!(
        "Restored {} into {}, as of {}.",
        count(restored.summary.logs, "log"),
        flags.data.display(),
        humantime::format_rfc3339_seconds(taken_at)
    ))?)
}

//! `nodeyard doctor`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use indicatif::HumanBytes;

use crate::settings::DEFAULT_DATA;
use crate::show::{self, count};

#[derive(Args)]
#[command(after_help = "The exit status is 1 if a problem is left.")]
pub struct Flags {
    /// The data folder
    #[arg(long, env = "NODEYARD_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// Mend what can be mended; without this nothing is written
    #[arg(long)]
    repair: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(flags: &Flags) -> Result<ExitCode> {
    let checkup = nodeyard_store::local::doctor(&flags.data, flags.repair)?;
    let left = checkup.findings.iter().filter(|finding| !finding.repaired).count();
    if flags.json {
        show::out(serde_json::to_string_pretty(&checkup)?)?;
    } else {
        for finding in &checkup.findings {
            show::out(format_args!(
                "{}\n  {}\n",
                finding.problem,
                if finding.repaired { "Repaired." } else { &finding.advice }
            ))?;
        }
        let verdict = if left == 0 { "no problem is left".into() } else { count(left, "problem") };
        let verdict = if checkup.findings.is_empty() { "all is well".into() } else { verdict };
        show::out(format_args!(
            "Checked {} in {} of {}: {verdict}.",
            HumanBytes(checkup.bytes),
            count(checkup.segments, "segment"),
            count(checkup.logs, "log")
        ))?;
    }
    Ok(if left == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

//! `nodeyard plugin check`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use nodeyard_graph::conformance::{self, Check, Status};
use serde_json::json;

use super::cases::{Case, parse_node};
use super::project::component_at;
use crate::embedded::Offline;
use crate::show;

#[derive(Args)]
#[command(
    after_help = "A case is three files: NAME.node has a class and its arguments, NAME.in its input, and NAME.out \
    what `nodeyard pipe` should print. The exit status is 1 if any check fails."
)]
pub struct Flags {
    /// A component, or a project's folder
    #[arg(default_value = ".")]
    plugin: PathBuf,
    /// The folder of cases [default: `cases` beside the component, if there is one]
    #[arg(long, value_name = "DIR")]
    cases: Option<PathBuf>,
    /// A class and arguments to check it with, such as "Where status >= 500"; may be repeated
    #[arg(long, value_name = "CLASS [ARGUMENTS]")]
    node: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(flags: &Flags) -> Result<ExitCode> {
    let component = component_at(&flags.plugin)?;
    let checks = checks(flags, &component)?;
    let [passed, failed, warned, skipped] = [Status::Passed, Status::Failed, Status::Warned, Status::Skipped]
        .map(|status| checks.iter().filter(|check| check.status == status).count());
    if flags.json {
        show::out(format_args!(
            "{:#}",
            json!({"ok": failed == 0, "passed": passed, "failed": failed, "warned": warned, "skipped": skipped, "checks": checks})
        ))?;
    } else {
        for group in checks.chunk_by(|one, next| one.subject == next.subject) {
            show::out(&group[0].subject)?;
            group.iter().map(describe).try_for_each(show::out)?;
        }
        let warnings = if warned > 0 { format!(", {}", show::count(warned, "warning")) } else { String::new() };
        show::out(format_args!(
            "\n{}: {passed} passed, {failed} failed, {skipped} skipped{warnings}",
            component.display()
        ))?;
    }
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn describe(check: &Check) -> String {
    let mark = match check.status {
        Status::Passed => "ok  ",
        Status::Failed => "FAIL",
        Status::Warned => "WARN",
        Status::Skipped => "skip",
    };
    format!(
        "  {mark}  {}{}",
        check.rule,
        check.detail.lines().map(|line| format!("\n          {line}")).collect::<String>()
    )
}

fn checks(flags: &Flags, component: &Path) -> Result<Vec<Check>> {
    const LOADS: &str = "it loads, and its manifest is valid";
    // Where its topologies read and write is for each server to allow.
    let Offline { runtime, plugin, .. } = &match Offline::new(Some(component), &["/".into()]) {
        Ok(offline) => offline,
        Err(error) => {
            return Ok(vec![Check::new(&component.display().to_string(), LOADS, Err(error.root_cause().to_string()))]);
        }
    };
    let beside = Some(component.with_file_name("cases")).filter(|folder| folder.is_dir());
    let cases =
        flags.cases.as_ref().or(beside.as_ref()).map(|folder| Case::all_in(folder)).transpose()?.unwrap_or_default();
    let mut examples = flags
        .node
        .iter()
        .map(|node| parse_node(node).with_context(|| format!("--node {node:?}")))
        .collect::<Result<Vec<_>>>()?;
    for example in cases.iter().filter_map(|case| case.example(runtime).ok()) {
        match examples.iter_mut().find(|other| (&other.class, &other.arguments) == (&example.class, &example.arguments))
        {
            Some(same) => example.input.iter().for_each(|message| same.input.push(message)),
            None => examples.push(example),
        }
    }
    let mut checks = vec![Check::new(plugin, LOADS, Ok(String::new()))];
    let try_topology = |name: &str| runtime.fleet.check_shipped(name);
    checks.extend(conformance::check(&runtime.facilities, &runtime.plugins.code(plugin)?, &examples, try_topology)?);
    checks.extend(
        cases
            .iter()
            .map(|case| Check::new("cases", &case.name, case.run(runtime).map_err(|error| format!("{error:#}")))),
    );
    Ok(checks)
}

//! An author's own cases: `NAME.node` holds a class and its arguments, `NAME.in`
//! its input, and `NAME.out` what `nodeyard pipe` should print for that.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nodeyard_graph::conformance::Example;
use nodeyard_message::{Batch, input, tsl};
use nodeyard_runtime::Runtime;
use serde_json::Value;

use crate::commands::{InputFlags, pipe};

pub struct Case {
    pub name: String,
    /// The `.node` file.
    path: PathBuf,
}

fn read_text(path: &Path) -> Result<String> {
    let read = || anyhow::Ok(input::decode(&fs::read(path)?, None)?);
    read().with_context(|| path.display().to_string())
}

/// A class and its arguments, as `make_node` has them without the name.
pub fn parse_node(text: &str) -> Result<Example> {
    let mut words = tsl::split(text)?.into_iter();
    Ok(Example {
        class: words.next().context("it names no class")?,
        arguments: words.collect(),
        input: Batch::default(),
    })
}

/// JSON is compared by value, so that languages may order members and write numbers as they like.
fn is_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(one), Value::Number(other)) if one.is_f64() || other.is_f64() => one.as_f64() == other.as_f64(),
        (Value::Array(one), Value::Array(other)) => {
            one.len() == other.len() && one.iter().zip(other).all(|(one, other)| is_same(one, other))
        }
        (Value::Object(one), Value::Object(other)) => {
            one.len() == other.len()
                && one.iter().all(|(key, one)| other.get(key).is_some_and(|other| is_same(one, other)))
        }
        _ => one == other,
    }
}

impl Case {
    /// Every name that has any of the three files, so that a missing one is noticed.
    pub fn all_in(folder: &Path) -> Result<Vec<Self>> {
        let files =
            fs::read_dir(folder).with_context(|| folder.display().to_string())?.flatten().map(|entry| entry.path());
        let is_part = |path: &PathBuf| {
            path.extension().is_some_and(|extension| ["node", "in", "out"].iter().any(|known| extension == *known))
        };
        let paths: std::collections::BTreeSet<_> =
            files.filter(is_part).map(|path| path.with_extension("node")).collect();
        Ok(paths
            .into_iter()
            .map(|path| Self { name: path.file_stem().unwrap_or_default().to_string_lossy().into(), path })
            .collect())
    }

    fn input(&self) -> Result<File> {
        File::open(self.path.with_extension("in")).with_context(|| self.path.with_extension("in").display().to_string())
    }

    pub fn example(&self, runtime: &Runtime) -> Result<Example> {
        let mut example = parse_node(&read_text(&self.path)?).with_context(|| self.path.display().to_string())?;
        InputFlags::default().read(self.input()?, runtime.settings.graph.messages, |_, message| {
            example.input.push(message);
            true
        })?;
        Ok(example)
    }

    /// Gives a note on the rejections, if there were any.
    pub fn run(&self, runtime: &Runtime) -> Result<String> {
        let Example { class, arguments, .. } = self.example(runtime)?;
        let expected = read_text(&self.path.with_extension("out"))?;
        let mut printed = String::new();
        let mut rejections = Vec::new();
        pipe::through(runtime, &class, &arguments, self.input()?, &InputFlags::default(), |passed| {
            if let Some(waiting) = passed.trouble.filter(|_| passed.is_waiting) {
                anyhow::bail!("the node is {waiting}");
            }
            printed += &pipe::printed(&passed.output);
            rejections.extend(passed.rejected);
            Ok(())
        })?;
        let note =
            rejections.first().map(|first| format!("{} rejected; {first}", rejections.len())).unwrap_or_default();
        let is_written = |line: &&str| !line.trim().is_empty();
        let mut found = printed.lines().filter(is_written);
        let mut wanted = expected.lines().zip(1..).filter(|(line, _)| is_written(line));
        loop {
            let found = found.next();
            let (wanted, number) = wanted.next().unzip();
            let as_json = |line: Option<&str>| serde_json::from_str::<Value>(line?).ok();
            let agree = found == wanted
                || as_json(found).zip(as_json(wanted)).is_some_and(|(found, wanted)| is_same(&found, &wanted));
            let place = number.map_or(format!("after the end of {}.out", self.name), |number| {
                format!("{}.out line {number}", self.name)
            });
            ensure!(
                agree,
                "{place}\nexpected {}\nbut got  {}\n{note}",
                wanted.unwrap_or("nothing"),
                found.unwrap_or("nothing")
            );
            if found.is_none() {
                return Ok(note);
            }
        }
    }
}

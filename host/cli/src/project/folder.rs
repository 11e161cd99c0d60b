//! Reading a project's files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use nodeyard_message::{input, path, tsl};
use nodeyard_runtime::deployments::{PluginFiles, Proposal, SentPlugin};
use nodeyard_sandbox::digest;

use crate::client::Client;
use crate::plugin::project::{self as plugin_project, PROJECT_FILE};

#[derive(Default)]
pub struct Project {
    pub root: PathBuf,
    /// The topology that was named, if the path was a file. Only it and what it includes are read.
    pub only: Option<String>,
    pub topologies: BTreeMap<String, String>,
    pub plugins: BTreeMap<String, PluginFiles>,
    /// Where each file is, by the name that a server knows it by.
    paths: BTreeMap<String, PathBuf>,
    /// What is wrong with the files themselves. Each begins with a file's name, as a server's do.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

/// What a folder has, in order, without what is hidden. A folder that is missing has nothing.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let folder_or_here = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    if !folder_or_here.exists() {
        return Ok(Vec::new());
    }
    let mut names = Vec::new();
    for entry in fs::read_dir(folder_or_here).with_context(|| format!("cannot read {}", folder.display()))? {
        names.push(entry?.file_name());
    }
    names.retain(|name| !name.as_encoded_bytes().starts_with(b"."));
    names.sort();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

pub fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into()
}

pub fn has_ending(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

pub fn read_text(path: &Path) -> Result<String> {
    input::decode(&read_bytes(path)?, None).with_context(|| path.display().to_string())
}

/// Whether a folder is the `plugins` of a project.
pub fn is_projects_plugins(folder: &Path) -> bool {
    let root = folder.parent().unwrap_or(Path::new(""));
    folder.ends_with("plugins")
        && root.join("cases").is_dir()
        && !root.join(PROJECT_FILE).exists()
        && entries(root).is_ok_and(|files| files.iter().any(|file| has_ending(file, "tsl")))
}

/// The names after `include`. A script that does not parse has none, and its error is found later.
fn included_by(script: &str) -> Vec<String> {
    let mut names = Vec::new();
    for statement in tsl::parse(script).unwrap_or_default() {
        let word = |index: usize| statement.words.get(index)?.expand(|name| Err(name.into())).ok();
        if word(0).as_deref() == Some("include") {
            names.extend(word(1).map(|name| name.trim_end_matches(".tsl").to_owned()));
        }
    }
    names
}

impl Project {
    /// `path` is a project's folder, or a `.tsl` file in one.
    pub fn open(path: &Path) -> Result<Self> {
        ensure!(path.exists(), "there is no {}", path.display());
        let is_folder = path.is_dir();
        ensure!(
            is_folder || has_ending(path, "tsl"),
            "{} is neither a project's folder nor a .tsl file",
            path.display()
        );
        let root = if is_folder { path } else { path.parent().unwrap_or(Path::new("")) };
        let root = root.strip_prefix(".").unwrap_or(root).to_owned();
        let mut project = Self { root, only: (!is_folder).then(|| stem(path)), ..Self::default() };
        if project.root.join(PROJECT_FILE).exists() {
            bail!(
                "{} is in a plugin's own project; use `nodeyard plugin check` and `plugin push` there",
                path.display()
            );
        }
        project.read_topologies()?;
        project.read_plugins()?;
        let is_empty = project.topologies.is_empty() && project.plugins.is_empty() && project.errors.is_empty();
        ensure!(!is_empty, "{} has no NAME.tsl and no plugins; `nodeyard init` makes a project", path.display());
        Ok(project)
    }

    pub fn plugins_folder(&self) -> PathBuf {
        self.root.join("plugins")
    }

    /// Gives `None`, and notes the error, for a file that is not text.
    fn read_source(&mut self, name: String, file: &Path) -> Result<Option<String>> {
        let text = input::decode(&read_bytes(file)?, None);
        self.errors.extend(text.as_ref().err().map(|error| format!("{name} {error}")));
        self.paths.insert(name, file.into());
        Ok(text.ok())
    }

    fn read_topologies(&mut self) -> Result<()> {
        let (scripts, others): (Vec<_>, Vec<_>) =
            entries(&self.root)?.into_iter().partition(|file| has_ending(file, "tsl"));
        // Notepad adds the ending, and Windows hides it.
        for file in others.iter().filter(|file| has_ending(file, "txt") && has_ending(Path::new(&stem(file)), "tsl")) {
            self.warnings.push(format!("{}: it is left out, since its name ends in .txt", file.display()));
        }
        let mut unread: BTreeMap<String, PathBuf> = scripts.into_iter().map(|file| (stem(&file), file)).collect();
        let mut wanted = self.only.clone().map_or_else(|| unread.keys().cloned().collect(), |only| vec![only]);
        while let Some(name) = wanted.pop() {
            let Some(file) = unread.remove(&name) else { continue };
            if let Some(script) = self.read_source(format!("{name}.tsl"), &file)? {
                if tsl::parse(&script).is_ok_and(|statements| statements.is_empty()) {
                    self.warnings.push(format!("{name}.tsl: it has no statement, and so makes no node"));
                }
                wanted.extend(included_by(&script));
                self.topologies.insert(name, script);
            }
        }
        Ok(())
    }

    fn read_plugins(&mut self) -> Result<()> {
        let mut components = BTreeSet::new();
        for entry in entries(&self.plugins_folder())? {
            if entry.join(PROJECT_FILE).exists() {
                components.insert(self.built_from(&entry)?);
            } else if has_ending(&entry, "wasm") || has_ending(&entry, "toml") {
                components.insert(entry.with_extension("wasm"));
            }
        }
        components.iter().try_for_each(|component| self.read_plugin(stem(component), component))
    }

    /// The component of a plugin whose source is in the project.
    fn built_from(&mut self, source: &Path) -> Result<PathBuf> {
        let component = plugin_project::Project::open(source)?.component();
        let build = format!("run `nodeyard plugin build {}`", source.display());
        let built = component.metadata().and_then(|file| file.modified());
        let built = built.map_err(|_| anyhow!("there is no {}; {build}", component.display()))?;
        // Its `.toml` and its cases are not built in.
        let is_input =
            |file: &PathBuf| *file != component.with_extension("toml") && !file.starts_with(source.join("cases"));
        if plugin_project::sources(source).iter().any(|(file, &changed)| is_input(file) && changed > Some(built)) {
            self.warnings.push(format!("{}.wasm: it is older than its source; {build}", stem(&component)));
        }
        Ok(component)
    }

    /// Adds a component, and the `.toml` beside it.
    pub fn read_plugin(&mut self, name: String, component: &Path) -> Result<()> {
        path::check_name("plugin", &name).map_err(|cause| anyhow!("{}: {cause}", component.display()))?;
        if let Some(other) = self.paths.insert(format!("{name}.wasm"), component.into()) {
            bail!("{} and {} are both the plugin {name}", other.display(), component.display());
        }
        let toml = component.with_extension("toml");
        let config = if toml.exists() { self.read_source(format!("{name}.toml"), &toml)? } else { None };
        let wasm = (component.exists() || !toml.exists()).then(|| read_bytes(component)).transpose()?;
        self.plugins.insert(name, PluginFiles { wasm, config });
        Ok(())
    }

    pub fn proposal(&self) -> Proposal {
        let mut proposal = Proposal::default();
        proposal.topologies.extend(self.topologies.iter().map(|(name, tsl)| (name.clone(), Some(tsl.clone()))));
        proposal.plugins.extend(self.plugins.iter().map(|(name, files)| (name.clone(), Some(files.clone()))));
        proposal
    }

    /// Its plugins for a request. A component that the server has goes by its digest alone.
    pub fn plugins_for(&self, client: &Client) -> Result<BTreeMap<String, SentPlugin>> {
        let listed = client.json("GET", "/v1/plugins", &[], &[])?;
        let is_known =
            |wanted: &str| listed["plugins"].as_array().into_iter().flatten().any(|own| own["digest"] == wanted);
        let sent = |files: &PluginFiles| {
            let digest = files.wasm.as_deref().map(digest);
            let wasm = files.wasm.as_ref().filter(|_| !digest.as_deref().is_some_and(is_known));
            SentPlugin { digest, wasm: wasm.map(|wasm| BASE64_STANDARD.encode(wasm)), config: files.config.clone() }
        };
        Ok(self.plugins.iter().map(|(name, files)| (name.clone(), sent(files))).collect())
    }

    /// Turns `NAME.tsl line 3: text` into `path/NAME.tsl:3: level: text`, which editors and CI can follow.
    pub fn located(&self, level: &str, message: &str) -> String {
        let known = self.paths.iter().find_map(|(name, file)| Some((file, message.strip_prefix(name)?)));
        let Some((file, rest)) = known.filter(|(_, rest)| rest.starts_with([' ', ':'])) else {
            return format!("{level}: {message}");
        };
        let numbered = rest.strip_prefix(" line ").and_then(|rest| rest.split_once(": "));
        match numbered.filter(|(line, _)| line.parse::<usize>().is_ok()) {
            Some((line, text)) => format!("{}:{line}: {level}: {text}", file.display()),
            None => format!("{}: {level}: {}", file.display(), rest.trim_start_matches([' ', ':'])),
        }
    }
}

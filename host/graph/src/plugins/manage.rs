//! Listing, uploading and deleting plugins.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nodeyard_message::path;
use nodeyard_sandbox::{Config, Description};
use serde_json::{Value, json};

use super::{Entry, clash};
use crate::nodes::confine;
use crate::{CommandError, Runtime};

/// What to change of a plugin; a part that is `None` stays as it is.
#[derive(Default)]
pub struct Upload<'a> {
    pub wasm: Option<&'a [u8]>,
    /// Instead of `wasm`: the digest of a component that the server already has.
    pub digest: Option<&'a str>,
    pub config: Option<&'a [u8]>,
}

fn exports(description: &Description) -> Value {
    let route = |route: &nodeyard_sandbox::Route| json!({"method": route.method, "path": route.path, "listener": route.listener.name(), "role": route.role.name(), "description": route.description});
    json!({
        "classes": description.classes.iter().map(|class| &class.name).collect::<Vec<_>>(),
        "services": description.services.iter().map(|service| &service.name).collect::<Vec<_>>(),
        "topologies": description.topologies.keys().collect::<Vec<_>>(),
        "routes": description.routes.iter().map(route).collect::<Value>(),
        "filters": description.filters.iter().map(|filter| filter.listener.name()).collect::<Value>(),
        "command": description.is_command,
    })
}

fn report(name: &str, entry: &Entry) -> Value {
    let active = entry.active.as_ref().map(|(loaded, _)| loaded);
    let (description, code) = (
        active.map(|loaded| loaded.description.clone()).unwrap_or_default(),
        active.and_then(|loaded| loaded.compiled()),
    );
    let status = match entry {
        Entry { is_compiling: true, .. } => "compiling",
        Entry { error: Some(_), .. } => "failed",
        _ => "ready",
    };
    json!({
        "name": name,
        "source": if entry.is_embedded { "embedded" } else { "folder" },
        "digest": entry.content.0,
        "config_digest": entry.content.1.as_deref().map(nodeyard_sandbox::digest),
        "status": status,
        "error": entry.error,
        "active_digest": entry.active.as_ref().map(|(_, digest)| digest),
        "version": description.version,
        "description": description.summary,
        "exports": exports(&description),
        "grants": code.map(|code| code.config.grants.clone()).unwrap_or_default(),
        "limits": code.map(|code| code.config.limits),
        "memory": code.map_or(0, |code| code.memory.load(Relaxed)),
    })
}

fn unwritable(error: std::io::Error) -> CommandError {
    CommandError::new("storage_unavailable", format_args!("cannot write to the plugins folder: {error}"))
}

impl Runtime {
    pub fn plugin_reports(&self) -> Vec<Value> {
        self.plugins.entries.lock().iter().map(|(name, entry)| report(name, entry)).collect()
    }

    pub fn plugin_report(&self, name: &str) -> Result<Value, CommandError> {
        let entries = self.plugins.entries.lock();
        entries
            .get(name)
            .map(|entry| report(name, entry))
            .ok_or_else(|| CommandError::not_found(format_args!("no plugin named {name:?}")))
    }

    /// Loads `NAME.wasm`, and its `.toml`, from the plugins folder of a runtime that is not started.
    pub fn load_plugin(self: &Arc<Self>, name: &str) -> Result<(), CommandError> {
        let files = self.plugins.folder.lock().files(name);
        if files.wasm == Ok(None) {
            return Err(CommandError::not_found("there is no such file"));
        }
        self.plugins.consider(self, name, files, true);
        self.plugins
            .entries
            .lock()
            .get(name)
            .and_then(|entry| entry.error.clone())
            .map_or(Ok(()), |error| Err(CommandError::new("invalid_plugin", error)))
    }

    /// The component with this digest, under whatever name.
    fn component(&self, digest: &str) -> Option<Cow<'static, [u8]>> {
        let name = self
            .plugins
            .entries
            .lock()
            .iter()
            .find(|(_, entry)| entry.content.0 == digest)
            .map(|(name, _)| name.clone())?;
        let embedded =
            || self.plugins.embedded.iter().find(|embedded| embedded.name == name).map(|embedded| embedded.wasm.into());
        let found = self.plugins.folder.lock().files(&name).wasm.ok()?.map(Cow::Owned).or_else(embedded);
        found.filter(|bytes| nodeyard_sandbox::digest(bytes) == digest)
    }

    /// Checks the plugin in full, and only then writes its files and takes it into use.
    pub fn put_plugin(self: &Arc<Self>, name: &str, upload: Upload) -> Result<Value, CommandError> {
        path::check_name("plugin", name).map_err(CommandError::usage)?;
        let (plugins, invalid) = (&self.plugins, |cause: String| CommandError::new("invalid_plugin", cause));
        let unknown = |digest| {
            CommandError::new("unknown_digest", format_args!("no component has the digest {digest:?}; send it"))
        };
        let known = upload.digest.map(|digest| self.component(digest).ok_or_else(|| unknown(digest))).transpose()?;
        let (new_wasm, old) = (upload.wasm.or(known.as_deref()), plugins.folder.lock().files(name));
        let (old_wasm, old_toml) = (old.wasm.unwrap_or_default(), old.toml.unwrap_or_default());
        let config = Config::parse(
            upload.config.or(old_toml.as_deref()).unwrap_or_default(),
            &self.settings.plugins,
            self.settings.guests,
        );
        let config = config.map_err(|cause| invalid(format!("{name}.toml {cause}")))?;
        // A token is not a login on the machine: it cannot grant a folder that `Tail` could not read.
        for folder in config.grants.folders.iter().filter(|_| upload.config.is_some()) {
            confine(&self.settings, &folder.path)
                .map_err(|error| invalid(format!("{name}.toml grants.folders: {error}")))?;
        }
        let embedded = plugins.embedded.iter().find(|embedded| embedded.name == name).map(|embedded| embedded.wasm);
        let wasm = new_wasm.or(old_wasm.as_deref()).or(embedded);
        let wasm = wasm
            .ok_or_else(|| CommandError::not_found(format_args!("no plugin named {name:?}; send its component too")))?;
        let loaded = plugins.load(name, wasm, config, None).map_err(|error| invalid(error.to_string()))?;
        clash(&plugins.entries.lock(), &loaded).map_or(Ok(()), |clash| Err(CommandError::new("conflict", clash)))?;

        self.replace_plugin_files(name, new_wasm.or(old_wasm.as_deref()), upload.config.or(old_toml.as_deref()))?;
        self.plugin_report(name)
    }

    /// Removes its `.wasm` and its `.toml`. State and cursors stay.
    pub fn delete_plugin(self: &Arc<Self>, name: &str) -> Result<(), CommandError> {
        let report = self.plugin_report(name)?;
        if report["source"] == "embedded" && report["config_digest"].is_null() {
            return Err(CommandError::refused(format_args!("{name} is part of nodeyard, and cannot be deleted")));
        }
        self.replace_plugin_files(name, None, None)
    }

    fn replace_plugin_files(
        self: &Arc<Self>,
        name: &str,
        wasm: Option<&[u8]>,
        toml: Option<&[u8]>,
    ) -> Result<(), CommandError> {
        let mut folder = self.plugins.folder.lock();
        match &self.plugins.shared {
            Some(shared) => {
                shared.put(self, name, wasm, toml).and_then(|()| shared.mirror(self, &mut folder)).map(drop)?
            }
            None => folder.put_both(name, wasm, toml).map_err(unwritable)?,
        }
        self.plugins.consider(self, name, folder.files(name), true);
        drop(folder);
        self.reload_topologies();
        Ok(())
    }
}

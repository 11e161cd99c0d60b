//! Which plugins there are, and taking in new versions. A version that does not
//! load is reported, and the one before it stays in use.

mod catalog;
mod folder;
mod http;
mod manage;
mod shared;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use nodeyard_message::path;
use nodeyard_sandbox::{Config, Description, Listener, LoadError, Plugin, Sandbox, digest};
use parking_lot::{Condvar, Mutex, RwLock};
use serde_json::json;

pub(crate) use self::catalog::{Catalog, Loaded};
pub use self::folder::MAX_CONFIG_BYTES;
use self::folder::{Files, Folder, LOOK_EVERY};
pub use self::http::{FoundRoute, RequestFilter};
pub use self::manage::Upload;
use self::shared::Shared;
use crate::nodes::BUILTINS;
use crate::{Runtime, Settings, services};

/// How long a start waits for plugins that are not in the cache. Larger ones go on compiling.
const START_PATIENCE: Duration = Duration::from_secs(3);

/// A plugin inside the binary. A file of the same name in the plugins folder replaces it.
#[derive(Clone, Copy)]
pub struct Embedded {
    pub name: &'static str,
    pub wasm: &'static [u8],
    /// Its one class, as JSON. With this it is compiled only when first used.
    pub lazy_class: Option<&'static str>,
}

#[derive(Default)]
struct Entry {
    /// The digest of the newest file and the content of its `.toml`, loaded or not.
    content: (String, Option<Vec<u8>>),
    is_embedded: bool,
    is_compiling: bool,
    error: Option<String>,
    /// The version in use, and its digest.
    active: Option<(Arc<Loaded>, String)>,
    /// A newer one that claims a name that is taken.
    waiting: Option<Arc<Loaded>>,
    /// The listeners it must filter, as far as its `.toml` can be read.
    must_filter: Vec<Listener>,
}

pub(crate) struct Plugins {
    pub sandbox: Arc<Sandbox>,
    embedded: Vec<Embedded>,
    /// Held from looking at a file until its entry says so.
    folder: Mutex<Folder>,
    /// In a cluster, `folder` is a mirror of the store.
    shared: Option<Shared>,
    entries: Mutex<BTreeMap<String, Entry>>,
    compiled: Condvar,
    catalog: RwLock<Arc<Catalog>>,
}

impl Plugins {
    pub fn new(sandbox: Arc<Sandbox>, embedded: Vec<Embedded>, settings: &Settings, is_clustered: bool) -> Self {
        let [own, mirror] =
            [&settings.plugins, &settings.plugin_mirror].map(|path| Folder::new(path, settings.max_plugin_size));
        let (folder, shared) =
            if is_clustered { (Mutex::new(mirror), Some(Shared::new(own))) } else { (Mutex::new(own), None) };
        Self {
            sandbox,
            embedded,
            folder,
            shared,
            entries: Mutex::default(),
            compiled: Condvar::new(),
            catalog: RwLock::default(),
        }
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.catalog.read().clone()
    }

    /// Loads the plugins in the binary.
    pub fn load_embedded(&self, runtime: &Arc<Runtime>) {
        for embedded in &self.embedded {
            self.consider(runtime, embedded.name, Files { wasm: Ok(None), toml: Ok(None) }, true);
        }
    }

    /// Loads the folder, and goes on watching it.
    pub fn start(&self, runtime: &Arc<Runtime>) -> std::io::Result<()> {
        self.look(runtime, true);
        self.compiled.wait_while_for(
            &mut self.entries.lock(),
            |entries| entries.values().any(|entry| entry.is_compiling),
            START_PATIENCE,
        );
        runtime.spawn("plugins", |runtime| {
            while runtime.stopping.pause(LOOK_EVERY) {
                runtime.plugins.look(&runtime, false);
            }
        })
    }

    fn look(&self, runtime: &Arc<Runtime>, at_once: bool) {
        if let Err(error) = self.share(runtime, at_once) {
            tracing::debug!("sharing plugins: {error}");
        }
        let mut folder = self.folder.lock();
        let changed = folder.look(at_once);
        // Removals first, so that a renamed file does not clash with itself.
        let (gone, there): (Vec<_>, Vec<_>) = changed.into_iter().partition(|(_, files)| files.wasm == Ok(None));
        gone.into_iter().chain(there).for_each(|(name, files)| self.consider(runtime, &name, files, false));
    }

    /// Brings a plugin's entry up to date with its files. Unless `wait`, a slow compile goes on in the background.
    fn consider(&self, runtime: &Arc<Runtime>, name: &str, Files { wasm, toml }: Files, wait: bool) {
        let embedded = self.embedded.iter().find(|embedded| embedded.name == name && wasm == Ok(None)).copied();
        let bytes = wasm.map(|own| own.map(std::borrow::Cow::Owned).or(embedded.map(|embedded| embedded.wasm.into())));
        let wasm_digest = match &bytes {
            Ok(bytes) => bytes.as_deref().map(digest).unwrap_or_default(),
            Err(_) => String::new(),
        };
        let content = (wasm_digest, toml.clone().ok().flatten());
        let settings = &runtime.settings;
        let parse = |toml: Option<Vec<u8>>| {
            Config::parse(&toml.unwrap_or_default(), &settings.plugins, settings.guests)
                .map_err(|cause| format!("{name}.toml {cause}"))
        };
        let must_filter = must_filter(&toml, toml.clone().and_then(parse).ok().as_ref());
        let config = toml.and_then(parse);

        // Someone is waiting for the answer, and a failure may have had a passing cause.
        let is_worth_another_go = |entry: &Entry| wait && (entry.is_compiling || entry.error.is_some());
        let mut entries = self.entries.lock();
        if bytes == Ok(None) && must_filter.is_empty() {
            let removed = entries.remove(name).is_some();
            drop(entries);
            if removed {
                tracing::info!("plugin {name} is removed");
                runtime.events.publish("plugin.removed", json!({"plugin": name}));
                self.publish(runtime);
            }
            return;
        } else if entries.get(name).is_some_and(|entry| {
            entry.content == content && !content.0.is_empty() && config.is_ok() && !is_worth_another_go(entry)
        }) {
            return;
        }
        let entry = entries.entry(name.into()).or_default();
        let active = entry.active.take().filter(|_| bytes != Ok(None));
        *entry = Entry {
            content: content.clone(),
            is_embedded: embedded.is_some(),
            is_compiling: true,
            active,
            must_filter,
            ..Entry::default()
        };
        drop(entries);

        let is_quick = wait || content.0.is_empty() || self.sandbox.is_cached(&content.0);
        let (owned_name, key) = (name.to_owned(), content.clone());
        let load = move |runtime: Arc<Runtime>| {
            let loaded = path::check_name("plugin", &owned_name).and_then(|()| {
                let bytes = bytes?.ok_or_else(|| {
                    format!("{owned_name}.wasm is missing, and {owned_name}.toml says that it filters requests")
                })?;
                runtime.plugins.load(&owned_name, &bytes, config?, embedded).map_err(|error| error.to_string())
            });
            runtime.plugins.finish(&runtime, &owned_name, &key, loaded);
        };
        if is_quick {
            return load(runtime.clone());
        }
        tracing::info!("compiling plugin {name}");
        self.publish(runtime);
        if let Err(error) = runtime.spawn("compile", load) {
            self.finish(runtime, name, &content, Err(format!("cannot start compiling: {error}")));
        }
    }

    fn load(
        &self,
        name: &str,
        bytes: &[u8],
        config: Config,
        embedded: Option<Embedded>,
    ) -> Result<Arc<Loaded>, LoadError> {
        if let Some(Embedded { name, wasm, lazy_class: Some(class) }) = embedded {
            let class = serde_json::from_str(class).map_err(|error| LoadError::Description(error.to_string()))?;
            return Ok(Loaded::lazy(
                &self.sandbox,
                name,
                wasm,
                Description { classes: vec![class], ..Description::default() },
                config,
            ));
        }
        let plugin = Plugin::load(&self.sandbox, name, bytes, config)?;
        plugin.check_filter_grant()?;
        Ok(Loaded::ready(plugin))
    }

    fn finish(
        &self,
        runtime: &Arc<Runtime>,
        name: &str,
        content: &(String, Option<Vec<u8>>),
        loaded: Result<Arc<Loaded>, String>,
    ) {
        // The file may have changed again while this version compiled.
        if let Some(entry) =
            self.entries.lock().get_mut(name).filter(|entry| entry.content == *content && entry.is_compiling)
        {
            entry.is_compiling = false;
            match loaded {
                Ok(loaded) => entry.waiting = Some(loaded),
                Err(error) => fail(runtime, name, entry, error),
            }
        }
        self.publish(runtime);
    }

    /// Takes waiting versions into use where their names are free, and makes the new catalog.
    fn publish(&self, runtime: &Arc<Runtime>) {
        let mut entries = self.entries.lock();
        // One that takes over may free a name for another.
        while entries
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .iter()
            .filter(|name| promote(runtime, &mut entries, name))
            .count()
            > 0
        {}
        let mut catalog = Catalog::default();
        for (name, entry) in entries.iter() {
            catalog.plugins.extend(entry.active.as_ref().map(|(loaded, _)| (name.clone(), loaded.clone())));
            catalog.compiling.extend(entry.is_compiling.then(|| name.clone()));
            let in_use = entry.active.as_ref().and_then(|(loaded, _)| loaded.compiled());
            let listeners = in_use
                .filter(|plugin| !plugin.config.grants.filter.is_empty())
                .map(|plugin| granted_listeners(&plugin.config));
            catalog.filters.extend(
                listeners.unwrap_or(entry.must_filter.clone()).into_iter().map(|listener| (listener, name.clone())),
            );
        }
        catalog.filters.sort_by_key(|(_, name)| format!("{name}.wasm"));
        runtime.mounts.prune(&catalog);
        *self.catalog.write() = Arc::new(catalog);
        drop(entries);
        self.compiled.notify_all();
        runtime.housekeeping.wake();
    }
}

fn granted_listeners(config: &Config) -> Vec<Listener> {
    [Listener::Management, Listener::Client]
        .into_iter()
        .filter(|listener| config.grants.filter.iter().any(|name| name == listener.name()))
        .collect()
}

/// A `.toml` that cannot be parsed but speaks of a filter closes both doors.
fn must_filter(toml: &Result<Option<Vec<u8>>, String>, config: Option<&Config>) -> Vec<Listener> {
    let mentions_filter = |bytes: &Vec<u8>| String::from_utf8_lossy(bytes).replace('\0', "").contains("filter");
    match config {
        Some(config) => granted_listeners(config),
        None if toml.as_ref().is_ok_and(|toml| !toml.as_ref().is_some_and(mentions_filter)) => Vec::new(),
        None => vec![Listener::Management, Listener::Client],
    }
}

fn fail(runtime: &Runtime, name: &str, entry: &mut Entry, error: String) {
    if entry.error.as_ref() != Some(&error) {
        let kept = if entry.active.is_some() { " (the version before it stays in use)" } else { "" };
        tracing::error!("plugin {}: {}{kept}", name.escape_debug(), error.replace('\n', " "));
        runtime.events.publish("plugin.failed", json!({"plugin": name, "error": error}));
        entry.error = Some(error);
    }
}

/// The first of a plugin's names that something else has.
fn clash(entries: &BTreeMap<String, Entry>, loaded: &Loaded) -> Option<String> {
    let others = || {
        entries
            .values()
            .filter_map(|entry| entry.active.as_ref())
            .map(|(other, _)| other)
            .filter(|other| other.name != loaded.name)
    };
    loaded.claims().find_map(|claim @ (what, name)| {
        let is_builtin =
            (what == "class" && BUILTINS.contains_key(name)) || (what == "service" && services::is_stock(name));
        let owner = others()
            .find(|other| other.claims().any(|theirs| theirs == claim))
            .map(|other| format!("the plugin {}", other.name));
        let owner = owner.or(is_builtin.then(|| "nodeyard itself".into()))?;
        Some(format!("{} claims the {what} {name:?}, which {owner} already has; rename one of them", loaded.name))
    })
}

fn promote(runtime: &Runtime, entries: &mut BTreeMap<String, Entry>, name: &str) -> bool {
    let Some(loaded) = entries[name].waiting.clone() else { return false };
    let clash = clash(entries, &loaded);
    let entry = entries.get_mut(name).expect("it was just read");
    if let Some(clash) = clash {
        fail(runtime, name, entry, clash);
        return false;
    }
    (entry.active, entry.waiting, entry.error) = (Some((loaded, entry.content.0.clone())), None, None);
    if !entry.is_embedded {
        tracing::info!("plugin {name} is ready");
        runtime.events.publish("plugin.ready", json!({"plugin": name, "digest": entry.content.0}));
    }
    true
}

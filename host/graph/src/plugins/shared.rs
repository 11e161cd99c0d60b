//! Plugins in a cluster. The store has them all, and each server loads them from
//! a mirror on its own disk. Its plugins folder is then an inbox: what changes there is put into the store.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nodeyard_sandbox::digest;
use nodeyard_store::{Commit, Result};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::folder::{Files, Folder};
use crate::{Runtime, keys};

/// A plugin in the store. Its component is in a space of its own, under its digest.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Record {
    digest: Option<String>,
    config: Option<Vec<u8>>,
}

impl Record {
    fn of(wasm: Option<&[u8]>, config: Option<&[u8]>) -> Self {
        Self { digest: wasm.map(digest), config: config.map(Vec::from) }
    }

    fn read(stored: Option<&[u8]>) -> Self {
        stored.and_then(|bytes| serde_json::from_slice(bytes).ok()).unwrap_or_default()
    }

    /// `None` for a plugin with neither file.
    fn stored(&self) -> Option<Vec<u8>> {
        serde_json::to_vec(self).ok().filter(|_| *self != Self::default())
    }
}

pub(super) struct Shared {
    /// The folder, and its changes that are not in the store yet.
    inbox: Mutex<(Folder, BTreeMap<String, Files>)>,
    /// What the mirror is known to hold.
    mirrored: Mutex<BTreeMap<String, Record>>,
}

/// Adds to `commit` the change of a plugin from what the store has now.
fn replace(
    runtime: &Runtime,
    commit: &mut Commit,
    name: &str,
    wasm: Option<&[u8]>,
    config: Option<&[u8]>,
) -> Result<()> {
    let (stored, new) = (runtime.store.get(keys::PLUGINS, name)?, Record::of(wasm, config));
    let old = Record::read(stored.as_deref());
    commit.expect(keys::PLUGINS, name, stored);
    commit.space(keys::PLUGINS).insert(name.into(), new.stored());
    if old.digest != new.digest {
        let changes = old
            .digest
            .map(|digest| (digest, None))
            .into_iter()
            .chain(new.digest.map(|digest| (digest, wasm.map(Vec::from))));
        commit.space(&keys::component(name)).extend(changes);
    }
    Ok(())
}

impl Shared {
    pub fn new(inbox: Folder) -> Self {
        Self { inbox: Mutex::new((inbox, BTreeMap::new())), mirrored: Mutex::default() }
    }

    pub fn put(&self, runtime: &Runtime, name: &str, wasm: Option<&[u8]>, config: Option<&[u8]>) -> Result<()> {
        let mut commit = Commit::default();
        runtime.store.refresh()?;
        replace(runtime, &mut commit, name, wasm, config)?;
        runtime.commit(&commit)?;
        runtime.announce_change();
        Ok(())
    }

    /// Puts the inbox's changes into the store. What fails is tried again at the next look.
    pub fn empty_inbox(&self, runtime: &Runtime, at_once: bool) -> Result<()> {
        let (inbox, waiting) = &mut *self.inbox.lock();
        waiting.extend(inbox.look(at_once));
        while let Some(entry) = waiting.first_entry() {
            match (nodeyard_message::path::check_name("plugin", entry.key()), entry.get()) {
                (Ok(()), Files { wasm: Ok(wasm), toml: Ok(config) }) => {
                    offer(runtime, entry.key(), wasm.as_deref(), config.as_deref())?
                }
                (name, Files { wasm, toml }) => name
                    .err()
                    .iter()
                    .chain(wasm.as_ref().err())
                    .chain(toml.as_ref().err())
                    .for_each(|cause| tracing::error!("{cause}")),
            }
            entry.remove();
        }
        Ok(())
    }

    /// Makes the mirror like the store, and gives the names of the plugins that it changed.
    pub fn mirror(&self, runtime: &Runtime, folder: &mut Folder) -> Result<Vec<String>> {
        let pages = keys::pages(&*runtime.store, keys::PLUGINS, "").collect::<Result<Vec<_>>>()?;
        let records: BTreeMap<_, _> =
            pages.into_iter().flatten().map(|(name, stored)| (name, Record::read(Some(&stored)))).collect();
        let (mut mirrored, mut changed) = (self.mirrored.lock(), Vec::new());
        for name in records.keys().cloned().chain(folder.names()).collect::<BTreeSet<_>>() {
            let record = records.get(&name).cloned().unwrap_or_default();
            if mirrored.get(&name) == Some(&record) || !nodeyard_message::path::is_name(&name) {
                continue;
            }
            let had = folder.files(&name).wasm.unwrap_or_default().filter(|wasm| Some(digest(wasm)) == record.digest);
            let fetch = |digest: &String| runtime.store.get(&keys::component(&name), digest);
            let wasm = if had.is_some() { had } else { record.digest.as_ref().map(fetch).transpose()?.flatten() };
            // Without its component, it has been replaced again meanwhile.
            if wasm.is_some() == record.digest.is_some() {
                match folder.put_both(&name, wasm.as_deref(), record.config.as_deref()) {
                    Ok(()) => drop(mirrored.insert(changed.push_mut(name).clone(), record)),
                    Err(error) => tracing::error!("cannot copy the plugin {name} to this server: {error}"),
                }
            }
        }
        Ok(changed)
    }
}

/// A file counts only when it differs from what this server last offered, so that a restart does not undo a push.
fn offer(runtime: &Runtime, name: &str, wasm: Option<&[u8]>, config: Option<&[u8]>) -> Result<()> {
    let (key, new, mut commit) =
        (format!("{}/{name}", runtime.settings.server), Record::of(wasm, config), Commit::default());
    runtime.store.refresh()?;
    let offered = Record::read(runtime.store.get(keys::OFFERED_PLUGINS, &key)?.as_deref());
    if offered == new {
        return Ok(());
    }
    // Taking a file away does not delete a version that came from elsewhere since.
    if new != Record::default() || Record::read(runtime.store.get(keys::PLUGINS, name)?.as_deref()) == offered {
        replace(runtime, &mut commit, name, wasm, config)?;
    }
    commit.space(keys::OFFERED_PLUGINS).insert(key, new.stored());
    runtime.commit(&commit).map(|()| runtime.announce_change())
}

impl super::Plugins {
    /// For when the store may have lost what this server put into it.
    pub(crate) fn offer_inbox_again(&self) {
        if let Some(shared) = &self.shared {
            shared.inbox.lock().0.forget_what_was_read();
        }
    }

    /// Takes in the inbox's changes and the store's.
    pub(super) fn share(&self, runtime: &Arc<Runtime>, at_once: bool) -> Result<()> {
        let Some(shared) = &self.shared else { return Ok(()) };
        let offered = shared.empty_inbox(runtime, at_once);
        let mut folder = self.folder.lock();
        shared
            .mirror(runtime, &mut folder)?
            .iter()
            .for_each(|name| self.consider(runtime, name, folder.files(name), false));
        offered
    }
}

//! Topologies' texts: those that are saved, and those that plugins ship.

use std::collections::BTreeMap;

use nodeyard_graph::{Catalog, Text, Texts};
use nodeyard_message::input;
use nodeyard_store::{Result, Store, StoreError};

use crate::keys::TOPOLOGIES_FOLDER;

/// The content of each saved file, by its topology's name.
pub(super) type Saved = BTreeMap<String, Vec<u8>>;

pub(super) fn read_saved(store: &dyn Store) -> Result<Saved> {
    let mut saved = Saved::new();
    for file in store.documents(TOPOLOGIES_FOLDER)? {
        let Some(name) = file.strip_suffix(".tsl").filter(|name| !name.starts_with('.')) else { continue };
        let content = match store.document(TOPOLOGIES_FOLDER, &file) {
            // One unreadable file must not hide the others; as invalid text it is shown as failed.
            Err(error @ StoreError::Io { .. }) => {
                Some([b"\xff cannot be read: ", error.to_string().as_bytes()].concat())
            }
            other => other?,
        };
        if let Some(content) = content {
            saved.insert(name.into(), content);
        }
    }
    Ok(saved)
}

/// Saves a text, or with `None` deletes it.
pub(super) fn write_saved(store: &dyn Store, name: &str, tsl: Option<&str>) -> Result<()> {
    store.put_document(TOPOLOGIES_FOLDER, &format!("{name}.tsl"), tsl.map(str::as_bytes))
}

/// A saved text takes the place of a shipped one of the same name.
pub(super) fn texts(saved: &Saved, catalog: &Catalog) -> Texts {
    let text = |content: &[u8], plugin: Option<&String>| Text {
        tsl: input::decode(content, None).map_err(|error| error.to_string()),
        plugin: plugin.cloned(),
    };
    let mut texts = Texts::new();
    for (plugin, version) in &catalog.plugins {
        for (name, tsl) in &version.description.topologies {
            texts.insert(name.clone(), text(tsl.as_bytes(), Some(plugin)));
        }
    }
    texts.extend(saved.iter().map(|(name, content)| (name.clone(), text(content, None))));
    texts
}

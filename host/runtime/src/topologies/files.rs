//! Topologies' texts: those that are saved, and those that plugins ship.

use std::collections::BTreeMap;

use nodeyard_graph::{Catalog, Texts};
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
    let shipped = catalog.plugins.values().flat_map(|plugin| &plugin.description.topologies);
    let shipped = shipped.map(|(name, tsl)| (name, tsl.as_bytes()));
    let all = shipped.chain(saved.iter().map(|(name, content)| (name, content.as_slice())));
    all.map(|(name, content)| (name.clone(), input::decode(content, None).map_err(|error| error.to_string()))).collect()
}

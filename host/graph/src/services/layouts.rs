use std::collections::BTreeMap;
use std::sync::Arc;

use nodeyard_message::schema::{Argument, Verb};
use serde_json::{Number, Value, json};

use super::{Handler, Stock, check_save_size};
use crate::command::{Call, Reply, Verbs, reply};
use crate::{CommandError, Runtime};

pub(crate) const FOLDER: &str = "layouts";

pub(super) fn service() -> Stock {
    let name = || Argument::text("name", "The layout's name, by custom its topology's.");
    let positions = Argument::json("positions", "`{id: [x, y]}`.");
    let verbs = Verbs::<Handler>::new()
        .on(Verb::new("get", "Gives {name, positions}; positions is null if none are saved.").argument(name()), get)
        .on(Verb::new("save", "Saves where an editor draws each node.").argument(name()).argument(positions), save);
    Stock::new("layouts", "Where nodes are drawn.", verbs)
}

fn get(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    let name = call.name(0, "layout")?;
    let saved = runtime.store.document(FOLDER, &format!("{name}.json"))?;
    let layout: Value = saved.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
    reply(json!({"name": name, "positions": layout["positions"]}))
}

fn save(runtime: &Arc<Runtime>, call: &Call) -> Reply {
    let name = call.name(0, "layout")?;
    check_save_size("layout", call.word(1))?;
    // PHP writes an empty object as an empty array.
    let positions: BTreeMap<String, [Number; 2]> =
        serde_json::from_str(if call.word(1) == "[]" { "{}" } else { call.word(1) })
            .map_err(|cause| CommandError::usage(format_args!("positions must be {{id: [x, y]}}: {cause}")))?;
    let layout = json!({"name": name, "positions": positions});
    runtime.store.put_document(FOLDER, &format!("{name}.json"), Some(layout.to_string().as_bytes()))?;
    reply(layout)
}

use nodeyard_message::schema::Verb;
use serde_json::{Value, json};

use super::{Handler, STOCK, Stock};
use crate::command::{Verbs, reply};
use crate::node::{ClassInfo, Shape};

pub(super) fn service() -> Stock {
    let list = Verb::new("list", "Lists every class and service, with its arguments and verbs.");
    let verbs = Verbs::<Handler>::new().on(list, |runtime, _| {
        let catalog = runtime.plugins.catalog();
        let services =
            STOCK.iter().map(|stock| &stock.info).chain(catalog.plugins.values().flat_map(|plugin| &plugin.services));
        let mut classes: Vec<_> = catalog.classes().chain(services).collect();
        classes.sort_by_key(|info| (&info.class.category, &info.class.name));
        reply(json!({"classes": classes.into_iter().map(|info| describe(info)).collect::<Value>(), "formatters": []}))
    });
    Stock::new("classes", "What nodes can be made.", verbs)
}

fn describe(ClassInfo { class, shape, requests, plugin }: &ClassInfo) -> Value {
    json!({
        "shell_name": class.name,
        "fqcn": format!("{}::{}", if plugin.is_empty() { "nodeyard" } else { plugin }, class.name),
        "category": class.category,
        "description": class.description,
        "arguments": class.arguments,
        "commands": class.verbs,
        "requests": requests,
        "accepts_fill": *shape != Shape::Source,
        "has_target": !matches!(shape, Shape::Sink | Shape::Interpreter),
        "is_interpreter": *shape == Shape::Interpreter,
        "many_targets": *shape == Shape::Fan,
        "plugin": Some(plugin).filter(|plugin| !plugin.is_empty()),
    })
}

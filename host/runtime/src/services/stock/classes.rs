use nodeyard_graph::command::{Call, Reply, Verbs, reply};
use nodeyard_graph::node::{ClassInfo, Shape};
use nodeyard_message::schema::{Argument, Verb};
use serde::Serialize;
use utoipa::ToSchema;

use crate::services::service::{Handler, Reach, StockService};

pub(super) fn service() -> StockService {
    let verbs = Verbs::<Handler>::default()
        .on(Verb::new("list", "Lists every class and service, with its arguments and verbs."), list);
    StockService::new("classes", "What nodes can be made.", verbs)
}

/// The reply to `classes list`.
#[derive(Serialize, ToSchema)]
pub(super) struct ClassList {
    classes: Vec<ClassEntry>,
    /// The protocol has this member, which is always empty.
    formatters: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct ClassEntry {
    /// The name that `make_node` takes.
    shell_name: String,
    /// The same after its plugin's name, or `nodeyard`, and `::`.
    fqcn: String,
    category: String,
    description: String,
    #[schema(value_type = Vec<Object>)]
    arguments: Vec<Argument>,
    #[schema(value_type = Vec<Object>)]
    commands: Vec<Verb>,
    #[schema(value_type = Vec<Object>)]
    requests: Vec<Verb>,
    accepts_fill: bool,
    has_target: bool,
    is_interpreter: bool,
    many_targets: bool,
    plugin: Option<String>,
    /// nodeyard has a class of this name too, and this one has taken its place.
    replaces_stock: bool,
}

impl ClassEntry {
    fn of(ClassInfo { class, shape, requests, plugin }: &ClassInfo, replaced: &[&str]) -> Self {
        let plugin = Some(plugin.clone()).filter(|plugin| !plugin.is_empty());
        Self {
            shell_name: class.name.clone(),
            fqcn: format!("{}::{}", plugin.as_deref().unwrap_or("nodeyard"), class.name),
            category: class.category.clone(),
            description: class.description.clone(),
            arguments: class.arguments.clone(),
            commands: class.verbs.clone(),
            requests: requests.clone(),
            accepts_fill: *shape != Shape::Source,
            has_target: !matches!(shape, Shape::Sink | Shape::Interpreter),
            is_interpreter: *shape == Shape::Interpreter,
            many_targets: *shape == Shape::Fan,
            plugin,
            replaces_stock: replaced.contains(&class.name.as_str()),
        }
    }
}

fn list(reach: &Reach, _: &Call) -> Reply {
    let catalog = reach.plugins.catalog();
    let services = reach.stock_classes.iter().chain(catalog.plugins.values().flat_map(|plugin| &plugin.services));
    let mut all: Vec<_> = catalog.classes().chain(services).collect();
    all.sort_by_key(|info| (&info.class.category, &info.class.name));
    let replaced = catalog.replaced();
    reply(ClassList {
        classes: all.into_iter().map(|info| ClassEntry::of(info, &replaced)).collect(),
        formatters: Vec::new(),
    })
}

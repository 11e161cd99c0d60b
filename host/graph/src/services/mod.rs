//! The services on the command endpoint: the stock ones, a file each, and those of plugins.

mod classes;
mod dead_letters;
mod layouts;
mod raw_logs;
mod state;
mod topologies;
mod workers;

use std::sync::{Arc, LazyLock};

use nodeyard_message::schema::{Class, ServiceInfo};
use nodeyard_message::{Batch, Message, kind};

pub(crate) use self::dead_letters::{DeadLetterCount, first_open as first_open_dead_letter};
pub(crate) use self::layouts::FOLDER as LAYOUTS;
pub(crate) use self::raw_logs::{data_logs, partitions_of};
use crate::command::{Call, Interpreter, Reply, Verbs};
use crate::graph::Graph;
use crate::node::{ClassInfo, Cx, Halt, Node, Shape};
use crate::plugins::{Catalog, Loaded};
use crate::{CommandError, Runtime};

type Handler = fn(&Arc<Runtime>, &Call) -> Reply;

const MAX_SAVE_BYTES: usize = 64 << 10;

pub(crate) struct Stock {
    pub name: &'static str,
    pub info: Arc<ClassInfo>,
    verbs: Verbs<Handler>,
}

impl Stock {
    fn new(name: &'static str, description: &str, verbs: Verbs<Handler>) -> Self {
        Self {
            name,
            info: class_of(&ServiceInfo { verbs: verbs.declared.clone(), ..ServiceInfo::new(name, description) }, ""),
            verbs,
        }
    }
}

pub(crate) static STOCK: LazyLock<[Stock; 7]> = LazyLock::new(|| {
    [
        classes::service(),
        dead_letters::service(),
        layouts::service(),
        raw_logs::service(),
        state::service(),
        topologies::service(),
        workers::service(),
    ]
});

pub(crate) fn is_stock(name: &str) -> bool {
    STOCK.iter().any(|stock| stock.name == name)
}

/// A service as a class: `raw-logs` is `Raw_Logs_CI`.
pub(crate) fn class_of(service: &ServiceInfo, plugin: &str) -> Arc<ClassInfo> {
    let capitalised =
        |word: &str| word.get(..1).unwrap_or_default().to_uppercase() + word.get(1..).unwrap_or_default() + "_";
    let name = service.name.split(['-', '_']).map(capitalised).collect::<String>() + "CI";
    let class = Class { verbs: service.verbs.clone(), ..Class::new(&name, &service.description).category("Service") };
    Arc::new(ClassInfo { class, shape: Shape::Interpreter, requests: Vec::new(), plugin: plugin.into() })
}

fn check_save_size(what: &str, content: &str) -> Result<(), CommandError> {
    if content.len() <= MAX_SAVE_BYTES {
        return Ok(());
    }
    Err(CommandError::new(
        "too_large",
        format_args!("the {what} is too large: {} bytes, and the limit is 64 KiB", content.len()),
    ))
}

/// Puts every service into a request's graph.
pub(crate) fn mount(graph: &mut Graph, catalog: &Catalog) {
    for stock in STOCK.iter() {
        graph.mount(stock.name, stock.info.clone(), Box::new(Service::Stock(stock)));
    }
    for plugin in catalog.plugins.values() {
        for (service, info) in plugin.description.services.iter().zip(&plugin.services) {
            graph.mount(&service.name, info.clone(), Box::new(Service::Guest(plugin.clone(), info.clone())));
        }
    }
}

enum Service {
    Stock(&'static Stock),
    Guest(Arc<Loaded>, Arc<ClassInfo>),
}

impl Service {
    fn answer(&self, runtime: &Arc<Runtime>, name: &str, message: &Message) -> Option<Message> {
        match self {
            Self::Stock(stock) => {
                let interpreter = Interpreter { name, verbs: &stock.verbs.declared, arguments_in_payload: true };
                interpreter.answer(message, |call| stock.verbs.handler(call)(runtime, call))
            }
            Self::Guest(plugin, info) => Interpreter { name, verbs: &info.class.verbs, arguments_in_payload: false }
                .answer(message, |call| {
                    runtime
                        .mounts
                        .call(runtime, &plugin.code()?, name, |instance| instance.call_service(name, &call.into()))
                        .map(Some)
                }),
        }
    }
}

impl Node for Service {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut Cx) -> Result<(), Halt> {
        if batch.is_addressed() {
            cx.emit(batch);
        } else if std::mem::take(&mut cx.authority) {
            let messages = batch.iter().filter(|message| !kind::is_reply(message.kind));
            let answers: Vec<_> =
                messages.filter_map(|message| self.answer(&cx.env.runtime, cx.name, &message.into())).collect();
            answers.iter().for_each(|answer| cx.emit(answer.batch()));
        } else {
            batch.iter().for_each(|message| cx.dead_letter(message, "commands from guests and logs have no authority"));
        }
        Ok(())
    }
}

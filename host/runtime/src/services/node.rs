//! Services as the nodes of a request's graph.

use std::sync::Arc;

use nodeyard_graph::command::Interpreter;
use nodeyard_graph::node::{ClassInfo, Halt, Node, NodeContext};
use nodeyard_graph::{Catalog, Graph, PluginVersion};
use nodeyard_message::{Batch, Message, kind};

use super::service::{Reach, StockService};
use super::stock::STOCK;

/// Puts every service into a request's graph.
pub(super) fn mount_all(graph: &mut Graph, catalog: &Catalog, reach: &Arc<Reach>) {
    let mut mount = |name: &str, info: &Arc<ClassInfo>, code| {
        graph.mount(name, info.clone(), Box::new(ServiceNode { reach: reach.clone(), info: info.clone(), code }));
    };
    for stock in STOCK.iter() {
        mount(stock.name, &stock.info, Code::Stock(stock));
    }
    for plugin in catalog.plugins.values() {
        for (service, info) in plugin.description.services.iter().zip(&plugin.services) {
            mount(&service.name, info, Code::Guest(plugin.clone()));
        }
    }
}

enum Code {
    Stock(&'static StockService),
    Guest(Arc<PluginVersion>),
}

struct ServiceNode {
    reach: Arc<Reach>,
    info: Arc<ClassInfo>,
    code: Code,
}

impl ServiceNode {
    fn answer(&self, name: &str, message: &Message) -> Option<Message> {
        let arguments_in_payload = matches!(self.code, Code::Stock(_));
        let interpreter = Interpreter { name, verbs: &self.info.class.verbs, arguments_in_payload };
        interpreter.answer(message, |call| match &self.code {
            Code::Stock(stock) => stock.verbs.handler(call)(&self.reach, call),
            Code::Guest(plugin) => {
                let mounts = &self.reach.plugins.mounts;
                mounts.call(&plugin.code()?, name, |instance| instance.call_service(name, &call.into())).map(Some)
            }
        })
    }
}

impl Node for ServiceNode {
    fn fill(&mut self, batch: Arc<Batch>, cx: &mut NodeContext) -> Result<(), Halt> {
        if batch.is_addressed() {
            cx.emit(batch);
        } else if std::mem::take(&mut cx.authority) {
            for message in batch.iter().filter(|message| !kind::is_reply(message.kind)) {
                if let Some(answer) = self.answer(cx.name, &message.into()) {
                    cx.emit(answer.batch());
                }
            }
        } else {
            for message in batch.iter() {
                cx.dead_letter(message, "commands from guests and logs have no authority");
            }
        }
        Ok(())
    }
}

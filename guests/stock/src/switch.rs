use nodeyard_sdk::prelude::*;

use crate::condition::Condition;
use crate::fields::Fields;

const FORM: &str = "write FIELD OP VALUE [and FIELD OP VALUE] to=NODE for each route, and last else=NODE";

struct Route {
    conditions: Vec<Condition>,
    node: String,
}

pub struct Switch {
    /// The `else` is the last, and has no conditions.
    routes: Vec<Route>,
    fields: Fields,
}

fn node_in(word: &str, prefix: &str) -> Option<String> {
    word.strip_prefix(prefix).filter(|node| !node.is_empty()).map(String::from)
}

impl Node for Switch {
    fn class() -> Class {
        let description = "Sends each message to the node of the first route whose conditions hold. They compare as \
            in `Where`. With no `else`, what is left goes to the target.";
        let routes = "Such as `status >= 500 to=errors status == 404 and method == GET to=missing else=ok`.";
        Class::new("Switch", description).category("Filter").argument(Argument::text("routes", routes).repeated())
    }

    fn new(setup: &Setup, _: &mut Context) -> Result<Self> {
        let mut switch = Self { routes: Vec::new(), fields: Fields::default() };
        let mut conditions = Vec::new();
        let mut words = setup.arguments.repeated("routes")?;
        loop {
            match words {
                [] if conditions.is_empty() => return Ok(switch),
                [last]
                    if conditions.is_empty()
                        && let Some(node) = node_in(last, "else=") =>
                {
                    switch.routes.push(Route { conditions, node });
                    return Ok(switch);
                }
                [field, operator, value, next, rest @ ..] => {
                    switch.fields.watch(field);
                    conditions.push(Condition::new(field, operator, value)?);
                    match node_in(next, "to=") {
                        Some(node) => switch.routes.push(Route { conditions: std::mem::take(&mut conditions), node }),
                        None if next == "and" => {}
                        None => return Err(Error::new(format_args!("unexpected {next:?}; {FORM}"))),
                    }
                    words = rest;
                }
                _ => return Err(Error::new(format_args!("the last route is unfinished; {FORM}"))),
            }
        }
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        self.fields.notice(message);
        match self.routes.iter().find(|route| route.conditions.iter().all(|condition| condition.holds_for(message))) {
            Some(route) => cx.draft().to(&route.node).forward(message),
            None => cx.forward(message),
        }
        Ok(())
    }

    /// An EOF is for every way on.
    fn on_signal(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let mut nodes: Vec<&str> = self.routes.iter().map(|route| route.node.as_str()).collect();
        nodes.sort_unstable();
        nodes.dedup();
        for node in nodes {
            cx.draft().to(node).forward(message);
        }
        if self.routes.last().is_none_or(|last| !last.conditions.is_empty()) {
            cx.forward(message);
        }
        Ok(())
    }

    fn after_batch(&mut self, cx: &mut Context) -> Result<()> {
        let warning = self.routes.iter().flat_map(|route| &route.conditions).find_map(Condition::warning);
        self.fields.report(warning, cx);
        Ok(())
    }
}

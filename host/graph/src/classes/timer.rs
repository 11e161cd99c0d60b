use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use nodeyard_message::schema::{Argument, Class};
use nodeyard_message::{Message, json, kind};

use crate::node::{Builtin, Halt, Next, Node, NodeContext, Shape};

pub(super) fn class() -> Builtin {
    let class = Class::new(
        "Timer",
        "Emits the time, in seconds since 1970, as a line of text. Ticks that it misses are not made up.",
    )
    .category("Source")
    .argument(Argument::integer("interval_ms", "The time between ticks."));
    Builtin::new(class, Shape::Source, |spec| {
        let interval = Duration::from_millis(spec.parse::<NonZeroU32>(0)?.get().into());
        Ok(Box::new(Timer { interval, due: Instant::now() + interval }))
    })
}

struct Timer {
    interval: Duration,
    due: Instant,
}

impl Node for Timer {
    fn poll(&mut self, cx: &mut NodeContext) -> Result<Next, Halt> {
        let now = Instant::now();
        if now >= self.due {
            let tick = Message::new(kind::BYTESTREAM, json::quote(&format!("{}\n", nodeyard_message::now())));
            cx.emit_read(Message { from: cx.name.into(), ..tick }.batch(), 0, None);
            self.due = Some(self.due + self.interval).filter(|&due| due > now).unwrap_or(now + self.interval);
        }
        Ok(Next::At(self.due))
    }
}

use std::borrow::Cow;
use std::ops::AddAssign;

use nodeyard_sdk::prelude::*;
use serde::{Deserialize, Serialize};

pub const STATUS: &str = "status/";
pub const MINUTE: &str = "minute/";

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Traffic {
    pub requests: u64,
    pub bytes: u64,
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes = self.bytes.saturating_add(other.bytes);
    }
}

#[derive(Deserialize)]
struct Request<'a> {
    #[serde(borrow)]
    time: Cow<'a, str>,
    status: u16,
    bytes: u64,
}

pub struct Tally;

impl Node for Tally {
    fn class() -> Class {
        Class::new("Traffic_Tally", "Adds up parsed requests by status and by minute, in its state.")
            .category("Aggregate")
    }

    fn new(_: &Setup, _: &mut Context) -> Result<Self> {
        Ok(Self)
    }

    fn fill(&mut self, message: &Message, cx: &mut Context) -> Result<()> {
        let request: Request = message.value()?;
        let minute =
            request.time.get(.."2015-05-17T10:05".len()).ok_or_else(|| Error::new("the time is not RFC 3339"))?;
        for key in [format!("{STATUS}{}", request.status), format!("{MINUTE}{minute}")] {
            let mut traffic: Traffic = cx.state.get(&key)?.unwrap_or_default();
            traffic += Traffic { requests: 1, bytes: request.bytes };
            cx.state.set(&key, &traffic)?;
        }
        Ok(())
    }
}

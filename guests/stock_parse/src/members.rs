//! An object's members in their order, each still JSON text, so that no number is altered.

use std::collections::HashSet;
use std::fmt;

use nodeyard_sdk::prelude::*;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

#[derive(Default)]
pub struct Members(Vec<(String, String)>);

impl Members {
    pub fn of_json(text: &str) -> Result<Self> {
        let mut parser = serde_json::Deserializer::from_str(text);
        let members = parser.deserialize_map(Self::default()).and_then(|members| parser.end().map(|()| members));
        members.map_err(|cause| Error::new(format_args!("not a JSON object: {cause}")))
    }

    pub fn add(&mut self, name: &str, value: impl Into<Value>) {
        self.0.push((name.into(), value.into().to_string()));
    }

    pub fn overlay(&mut self, newer: Self) {
        let replaced: HashSet<&String> = newer.0.iter().map(|(name, _)| name).collect();
        self.0.retain(|(name, _)| !replaced.contains(name));
        self.0.extend(newer.0);
    }

    pub fn to_json(&self) -> String {
        let members = self.0.iter().map(|(name, value)| format!("{}:{value}", Value::from(name.as_str())));
        format!("{{{}}}", members.collect::<Vec<_>>().join(","))
    }
}

impl<'de> Visitor<'de> for Members {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            self.0.push((name, value.get().into()));
        }
        Ok(self)
    }
}

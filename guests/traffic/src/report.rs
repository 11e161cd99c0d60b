use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::AddAssign;

use nodeyard_sdk::http::{Response, Role, Route};
use nodeyard_sdk::prelude::*;
use serde::de::DeserializeOwned;

use crate::tally::{MINUTE, STATUS, Traffic};

pub struct Report;

impl Service for Report {
    fn info() -> ServiceInfo {
        let top = Argument::integer("top", "How many paths to list.").or("10");
        let last = Argument::integer("last", "How many minutes to list.").or("60");
        ServiceInfo::new("traffic", "Reports on the log `access`.")
            .verb(Verb::new("summary", "Totals, status counts, top paths and the busiest minute.").argument(top))
            .verb(Verb::new("minutes", "Requests and bytes in the latest minutes that had any.").argument(last))
    }

    fn call(command: &Command, cx: &mut Context) -> Result<Value> {
        match command.verb.as_str() {
            "summary" => summary(command.arguments.get("top")?, cx),
            "minutes" => {
                let minutes = merged::<Traffic>("tally", MINUTE, cx)?;
                let older = minutes.len().saturating_sub(command.arguments.get("last")?);
                Ok(minutes.iter().skip(older).map(minute).collect())
            }
            _ => Err(command.unknown()),
        }
    }

    fn routes() -> Vec<Route> {
        let get =
            Route::new("GET", "/summary", "The summary, as JSON.", |_, cx| Response::json(200, &summary(10, cx)?));
        vec![get.role(Role::Read)]
    }
}

fn summary(top: usize, cx: &Context) -> Result<Value> {
    let statuses = merged::<Traffic>("tally", STATUS, cx)?;
    let minutes = merged::<Traffic>("tally", MINUTE, cx)?;
    let mut paths = Vec::from_iter(merged::<u64>("paths", "", cx)?);
    paths.sort_by_key(|&(_, count)| Reverse(count));
    let mut total = Traffic::default();
    statuses.values().for_each(|&traffic| total += traffic);
    Ok(json!({
        "requests": total.requests,
        "bytes": total.bytes,
        "statuses": statuses.iter().map(|(status, traffic)| (status, traffic.requests)).collect::<BTreeMap<_, _>>(),
        "paths": paths.len(),
        "top_paths": paths.iter().take(top).map(|(path, count)| json!({"path": path, "count": count})).collect::<Value>(),
        "busiest_minute": minutes.iter().min_by_key(|(_, traffic)| Reverse(traffic.requests)).map(minute),
    }))
}

fn minute((minute, traffic): (&String, &Traffic)) -> Value {
    json!({"minute": minute, "requests": traffic.requests, "bytes": traffic.bytes})
}

/// A node's entries under `prefix`, summed over all partitions.
fn merged<T: DeserializeOwned + Default + AddAssign>(
    node: &str,
    prefix: &str,
    cx: &Context,
) -> Result<BTreeMap<String, T>> {
    let mut sums = BTreeMap::<String, T>::new();
    for partition in cx.node_state("traffic", node)? {
        for entry in partition.scan(prefix) {
            let (key, value) = entry?;
            *sums.entry(key[prefix.len()..].to_owned()).or_default() += value;
        }
    }
    Ok(sums)
}

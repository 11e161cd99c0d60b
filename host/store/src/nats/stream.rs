//! Making the stream, checking its settings, and raising its format.

use std::time::Duration;

use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::time::timeout;

use super::link::{Api, StreamLink, unavailable};
use super::subjects;
use crate::{FORMAT_VERSION, Result, StoreError};

const FORMAT_KEY: &str = "nodeyard_format";
/// It tells this stream from another that had its name.
const ID_KEY: &str = "nodeyard_id";
const STREAM_NOT_FOUND: u64 = 10059;
/// Every running server is heard several times within this.
const SILENCE: Duration = Duration::from_millis(1500);

impl StreamLink {
    /// Makes the stream if there is none, checks it, and gives its id.
    pub fn prepare_stream(&self, replicas: Option<usize>) -> Result<String> {
        if !self.api.client.server_info().jetstream {
            return Err(StoreError::Refused("this NATS server has no JetStream; start it with --jetstream".into()));
        }
        self.call(|api| async move {
            let found = match settings(&api).await? {
                Some(found) => found,
                None => change(&api, "CREATE", &new_settings(&api, replicas)).await?,
            };
            let mut found = in_current_format(&api, found).await?;
            refuse_unsafe(&api, &found)?;
            if let Some(replicas) = replicas.filter(|&replicas| found["num_replicas"] != replicas) {
                found["num_replicas"] = replicas.into();
                change(&api, "UPDATE", &found).await?;
            }
            Ok(found["metadata"][ID_KEY].as_str().unwrap_or_default().to_owned())
        })
    }

    /// The stream may have been restored from a backup of an earlier format. Gives its id.
    pub fn check_stream_format(&self) -> Result<String> {
        self.call(|api| async move {
            let found = in_current_format(&api, settings(&api).await?.ok_or_else(|| api.gone())?).await?;
            Ok(found["metadata"][ID_KEY].as_str().unwrap_or_default().to_owned())
        })
    }

    /// Gives `Refused` if the stream has been set to drop messages.
    pub fn check_stream_limits(&self) -> Result<()> {
        self.call(|api| async move { refuse_unsafe(&api, &settings(&api).await?.ok_or_else(|| api.gone())?) })
    }
}

fn failed(api: &Api, answer: &Value) -> StoreError {
    let cause = answer["error"]["description"].as_str().unwrap_or("an answer cannot be read");
    unavailable(format_args!("the stream {}: {cause}", api.name))
}

async fn settings(api: &Api) -> Result<Option<Value>> {
    let mut answer = api.ask("INFO", &json!({})).await?;
    match answer["config"].take() {
        Value::Null if answer["error"]["err_code"] == STREAM_NOT_FOUND => Ok(None),
        Value::Null => Err(failed(api, &answer)),
        settings => Ok(Some(settings)),
    }
}

async fn change(api: &Api, verb: &str, settings: &Value) -> Result<Value> {
    let mut answer = api.ask(verb, settings).await?;
    if answer.get("error").is_some() { Err(failed(api, &answer)) } else { Ok(answer["config"].take()) }
}

fn new_settings(api: &Api, replicas: Option<usize>) -> Value {
    let usual_replicas = if api.client.server_info().cluster.is_some() { 3 } else { 1 };
    let mut settings = json!({
        "name": api.name,
        "storage": "file",
        "num_replicas": replicas.unwrap_or(usual_replicas),
        "allow_direct": true,
        "allow_atomic": true,
    });
    mark_as_current(api, &mut settings);
    settings
}

fn mark_as_current(api: &Api, settings: &mut Value) {
    settings["subjects"] = subjects::ACCEPTED.iter().map(|subject| api.full_subject(subject)).collect();
    settings["metadata"][FORMAT_KEY] = FORMAT_VERSION.to_string().into();
    settings["metadata"][ID_KEY] = format!("{:032x}", fastrand::u128(..)).into();
}

async fn in_current_format(api: &Api, found: Value) -> Result<Value> {
    let name = &api.name;
    match found["metadata"][FORMAT_KEY].as_str() {
        Some("1") => upgrade_from_format_1(api).await,
        Some(format) if format.parse() == Ok(FORMAT_VERSION) => Ok(found),
        Some(format) => Err(StoreError::Format {
            place: format!("the NATS stream {name}"),
            found: format.into(),
            supported: FORMAT_VERSION,
        }),
        None => Err(StoreError::Refused(format!(
            "the NATS stream {name} is not nodeyard's; choose another name with --nats-stream"
        ))),
    }
}

/// No message is rewritten, so this works on a full stream too; `format_1` reads what is there.
async fn upgrade_from_format_1(api: &Api) -> Result<Value> {
    let mut talk = api.client.subscribe(format!("{}.talk.said", api.name)).await.map_err(unavailable)?;
    let is_in_use = timeout(SILENCE, talk.next()).await.is_ok();
    // What was heard may be a new server that has upgraded the stream meanwhile.
    let mut found = settings(api).await?.ok_or_else(|| api.gone())?;
    if found["metadata"][FORMAT_KEY] != "1" {
        return Ok(found);
    } else if is_in_use {
        return Err(StoreError::Refused(format!(
            "servers of nodeyard 0.1 are running on the NATS stream {}, and cannot share it with this version. \
             Stop all of them, then start the new ones",
            api.name
        )));
    }
    refuse_unsafe(api, &found)?;
    mark_as_current(api, &mut found);
    let upgraded = change(api, "UPDATE", &found).await?;
    tracing::info!("the NATS stream {} now has format {FORMAT_VERSION}, which nodeyard 0.1 cannot open", api.name);
    Ok(upgraded)
}

/// State and topologies are messages like any other, so a stream that drops old ones by itself destroys them.
fn refuse_unsafe(api: &Api, settings: &Value) -> Result<()> {
    let is_limited = |limit: &str| settings[limit].as_i64().is_some_and(|value| value > 0);
    let discards_old = settings["discard"] != "new";
    let rules = [
        (is_limited("max_age"), "remove max_age"),
        (is_limited("max_bytes") && discards_old, "remove max_bytes or set discard to new"),
        (is_limited("max_msgs") && discards_old, "remove max_msgs or set discard to new"),
        (is_limited("max_msgs_per_subject"), "remove max_msgs_per_subject"),
        (is_limited("max_msg_size") && settings["max_msg_size"].as_i64() < Some(1 << 20), "remove max_msg_size"),
        (settings["retention"] != "limits", "set retention to limits"),
        (settings["storage"] != "file", "set storage to file"),
        (settings["deny_purge"] == true, "unset deny_purge"),
        (settings["allow_direct"] != true, "set allow_direct"),
        (settings["allow_atomic"] != true, "set allow_atomic"),
    ];
    let remedies: Vec<_> = rules.into_iter().filter(|(is_broken, _)| *is_broken).map(|(_, remedy)| remedy).collect();
    if remedies.is_empty() {
        return Ok(());
    }
    Err(StoreError::Refused(format!(
        "the settings of the NATS stream {} put topologies and state at risk: {}. \
         To bound its size, set retention on the logs with `nodeyard log set`",
        api.name,
        remedies.join(", ")
    )))
}

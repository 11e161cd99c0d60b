//! Starting a worker, with the rotating HMAC or as the admin.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::{Extension, Json};
use nodeyard_runtime::fleet::SupervisorPass;
use nodeyard_sandbox::Role;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::app::{App, State};
use crate::auth::{Caller, is_same, sign};
use crate::connections::Connection;
use crate::error::ApiError;
use crate::request::Parameters;
use crate::request::body::{Limit, parse_json};

const ADMIN_INTERVAL: Duration = Duration::from_secs(2);

struct Nonce {
    /// The text that is signed, together with the time.
    action: &'static str,
    /// How long one signature stands.
    seconds: u64,
}

const HMAC_NONCE: Nonce = Nonce { action: "newspack_nodes_spawn", seconds: 10 };
const ADMIN_NONCE: Nonce = Nonce { action: "newspack_nodes_spawn_worker", seconds: 12 * 3600 };

impl Nonce {
    fn make(&self, app: &App, windows_ago: u64) -> String {
        let window = nodeyard_message::now() as u64 / self.seconds - windows_ago;
        sign(&app.gate.secrets().spawn_secret, &format!("{}:{window}", self.action))
    }

    /// The window before counts too, for a request that crosses the boundary.
    fn accepts(&self, app: &App, nonce: &str) -> bool {
        is_same(&self.make(app, 0), nonce) | is_same(&self.make(app, 1), nonce)
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct SpawnNonce {
    nonce: String,
}

/// A nonce with which the admin can spawn, good for at least 12 hours. Role: admin.
#[utoipa::path(get, path = "/v1/workers/spawn-nonce", responses((status = 200, body = SpawnNonce), (status = "default", body = ApiError)))]
pub(super) async fn spawn_nonce(app: State, caller: Caller) -> Result<Json<SpawnNonce>, ApiError> {
    caller.require(Role::Admin).map(|()| Json(SpawnNonce { nonce: ADMIN_NONCE.make(&app, 0) }))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Spawned {
    spawned: bool,
    #[serde(rename = "type")]
    topology: String,
    partition: u32,
    /// For `supervisor`, what its pass found.
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<SupervisorPass>,
}

/// Starts a worker unless it is running; `type=supervisor` runs one pass of the supervisor.
///
/// `nonce` is the HMAC-SHA256 of `newspack_nodes_spawn:WINDOW` under the spawn secret, WINDOW being the time in
/// tens of seconds; or, with the admin's token, one from /v1/workers/spawn-nonce.
#[utoipa::path(
    post,
    path = "/v1/workers/spawn",
    security((), ("token" = [])),
    request_body(description = "`type`, `partition` and `nonce`.", content((Object = "application/x-www-form-urlencoded"), (Object = "application/json"))),
    responses((status = 200, body = Spawned), (status = "default", body = ApiError))
)]
pub(super) async fn spawn(
    app: State,
    caller: Caller,
    Extension(connection): Extension<Arc<Connection>>,
    mut parameters: Parameters,
    body: Body,
) -> Result<Json<Spawned>, ApiError> {
    let text = nodeyard_message::input::decode(&app.bodies.receive(body, Limit::SMALL).await?.bytes, None)?;
    if text.trim_start().starts_with('{') {
        let members =
            parse_json::<Map<String, Value>>(text.as_bytes())?.into_iter().filter(|(_, value)| !value.is_null());
        parameters.0.extend(
            members.map(|(name, value)| (name, vec![value.as_str().map_or_else(|| value.to_string(), String::from)])),
        );
    } else {
        parameters.add_encoded(text.trim().as_bytes());
    }
    let required = ["type", "partition", "nonce"];
    let [Some(topology), Some(_), Some(nonce)] = required.map(|name| parameters.text(name)) else {
        return Err(ApiError::missing(
            &required.into_iter().filter(|name| parameters.text(name).is_none()).collect::<Vec<_>>().join(", "),
        ));
    };
    authorise(&app, &caller, connection.peer, nonce)?;

    let topology = topology.to_owned();
    let is_supervisor = topology == "supervisor";
    let count = if is_supervisor { Some(1) } else { app.runtime.fleet.partitions_of(&topology) };
    let count =
        count.ok_or_else(|| ApiError::invalid("Invalid parameter(s): type; no topology of that name can run"))?;
    let partition = parameters
        .parse::<i64>("partition")?
        .and_then(|partition| u32::try_from(partition).ok())
        .filter(|&partition| partition < count);
    let partition = partition.ok_or_else(|| {
        ApiError::new(400, "invalid_partition", format_args!("Invalid partition: {topology} has 0 to {}", count - 1))
    })?;
    app.blocking(move |runtime| {
        let result = if is_supervisor {
            Some(runtime.fleet.supervise()?)
        } else {
            runtime.fleet.spawn_worker(&topology, partition).map(|()| None)?
        };
        Ok::<_, ApiError>(Json(Spawned { spawned: true, topology, partition, result }))
    })
    .await
}

fn authorise(app: &App, caller: &Caller, peer: SocketAddr, nonce: &str) -> Result<(), ApiError> {
    if HMAC_NONCE.accepts(app, nonce) {
        return Ok(());
    } else if caller.require(Role::Admin).is_err() || !ADMIN_NONCE.accepts(app, nonce) {
        app.gate.failures.note(peer, "/v1/workers/spawn");
        return Err(ApiError::new(403, "invalid_token", "Invalid spawn token"));
    }
    let mut last = app.last_admin_spawn.lock();
    if last.is_some_and(|last| last.elapsed() < ADMIN_INTERVAL) {
        return Err(ApiError::new(429, "rate_limited", "Too many spawn requests; the admin may make one in 2 seconds"));
    }
    *last = Some(Instant::now());
    Ok(())
}

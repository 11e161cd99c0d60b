//! `Http`, which sends each VALUE in a request.

use std::sync::Arc;
use std::time::Duration;

use http::{Method, Uri};
use nodeyard_graph::CommandError;
use nodeyard_graph::held::Parcel;
use nodeyard_graph::node::{Access, Builtin, Node, NodeSpec, Shape, Touch, unknown_name_among};
use nodeyard_message::schema::{Argument, Class};

use super::answer::Reading;
use super::client::Client;
use super::request::{BodyFormat, Header, Recipe};
use crate::arguments::{count_up_to, timeout_of};
use crate::outbox::{Destination, Outbox, Outcome, Pace, Try};
use crate::template::{Template, Unfit};

const DEFAULT_BATCH: usize = 500;
const BATCH_BYTES: usize = 1 << 20;
const MAX_CONCURRENCY: usize = 64;
/// An answer that nobody hears is read only for the text of a refusal, and to keep the connection.
const UNHEARD_BYTES: usize = 64 << 10;

pub(super) fn class() -> Builtin {
    let description = "Sends each VALUE in a request, at least once and in order for each KEY. It waits out lost \
        connections, 401, 403, 404, 408, 429 and 5xx; other refusals are dead letters. With a target it emits the answers.";
    let format =
        "The body: one VALUE, or a batch as NDJSON or as a JSON array. Left out, `value`, or with `batch` `ndjson`.";
    let class = Class::new("Http", description)
        .category("Sink")
        .nondeterministic()
        .argument(Argument::text("url", "It may have secrets, and after its host fields such as `{user.id}`."))
        .argument(Argument::text("method", "GET and HEAD send no body.").or("POST"))
        .argument(Argument::text("format", format).one_of(&["value", "ndjson", "array"]).optional())
        .argument(
            Argument::integer("batch", "The most messages in one request. Left out, 500 if `format` asks for batches.")
                .optional(),
        )
        .argument(Argument::boolean("gzip", "Compresses the body.").or("false"))
        .argument(Argument::number("timeout", "Seconds for a whole request, after which it is tried again.").or("30"))
        .argument(
            Argument::integer("concurrency", "How many requests may overlap, up to 64. With 1 all go in order.")
                .or("8"),
        )
        .argument(
            Argument::text("into", "Emits the message with the answer as this member, and not the answer alone.")
                .optional(),
        )
        .argument(
            Argument::text("reject", "Statuses, joined by commas, that make a dead letter in place of waiting.")
                .optional(),
        )
        .argument(
            Argument::text("header", "`Name: value`, with secrets and fields. It may be repeated.")
                .optional()
                .repeated(),
        );
    Builtin::new(class, Shape::Step, make).touching(touches).taking_secrets()
}

/// A host that is itself a secret is not listed. It is checked against the grants when it is filled in.
fn touches(words: &[String]) -> Vec<Touch> {
    let (scheme, rest) = words[0].split_once("://").unwrap_or_default();
    let host =
        rest.split(['/', '?', '#']).next().and_then(|authority| authority.rsplit('@').next()).unwrap_or_default();
    let Ok(origin) = format!("{scheme}://{host}/").parse::<Uri>() else { return Vec::new() };
    let port = origin.port_u16().unwrap_or(if scheme.eq_ignore_ascii_case("http") { 80 } else { 443 });
    vec![Touch::new(Access::Http, format!("{}:{port}", origin.host().unwrap_or_default()))]
}

fn recipe(spec: &NodeSpec, format: BodyFormat) -> Result<Recipe, CommandError> {
    let method = spec.named("method").collect::<String>().to_uppercase();
    let is_word = method.bytes().all(|byte| byte.is_ascii_uppercase());
    let method =
        method.parse::<Method>().ok().filter(|method| is_word && method != Method::CONNECT).ok_or_else(|| {
            let cause = unknown_name_among(spec.class, &spec.words);
            CommandError::usage(
                cause.unwrap_or(format!("{method:?} is not a method; give the other arguments as name=value")),
            )
        })?;
    let recipe = Recipe {
        url: Template::parse(&spec.words[0]).map_err(CommandError::usage)?,
        method,
        headers: spec.named("header").map(Header::parse).collect::<Result<_, _>>().map_err(CommandError::usage)?,
        format,
        is_gzipped: spec.parse_named("gzip")?.unwrap_or_default(),
        secrets: spec.graph.settings().secrets.clone(),
        held_to: spec.held_to.cloned(),
    };
    match recipe.head(None) {
        Ok(_) => Ok(recipe),
        Err(Unfit::Message(cause) | Unfit::Settings(cause)) => Err(CommandError::usage(cause)),
    }
}

fn reading(spec: &NodeSpec) -> Result<Reading, CommandError> {
    let status = |word: &str| word.trim().parse().ok().filter(|status| (400..600).contains(status));
    let statuses = spec.named("reject").flat_map(|list| list.split(',')).map(status).collect::<Option<_>>();
    Ok(Reading {
        rejected_statuses: statuses.ok_or_else(|| CommandError::usage("reject takes statuses such as 404,500"))?,
        into: spec.parse_named("into")?,
        limits: spec.graph.settings().messages,
    })
}

fn make(spec: &NodeSpec) -> Result<Box<dyn Node>, CommandError> {
    let batch: Option<usize> = spec.parse_named("batch")?;
    let format = match (spec.named("format").next(), batch) {
        (_, Some(0)) => return Err(CommandError::usage("batch must be at least 1")),
        (Some("value"), Some(2..)) => return Err(CommandError::usage("a batch needs format=ndjson or format=array")),
        (Some("array"), _) => BodyFormat::Array,
        (Some("ndjson"), _) | (None, Some(_)) => BodyFormat::Ndjson,
        _ => BodyFormat::Value,
    };
    let parcel_messages = if format == BodyFormat::Value { 1 } else { batch.unwrap_or(DEFAULT_BATCH) };
    let concurrency = count_up_to(MAX_CONCURRENCY, "concurrency", spec)?;
    let patience = timeout_of(spec)?;
    let recipe = recipe(spec, format)?;
    let reading = reading(spec)?;
    let has_no_body = [Method::GET, Method::HEAD].contains(&recipe.method);
    if parcel_messages > 1 && (recipe.has_fields() || reading.into.is_some() || has_no_body) {
        return Err(CommandError::usage(
            "fields, into= and GET need a request for each message, so they cannot go with batches",
        ));
    }
    let client = Client::new(spec.graph.settings().outbound.clone());
    let endpoint = Arc::new(Endpoint { recipe, reading, client, patience });
    Ok(Box::new(Outbox::new(endpoint, Pace { concurrency, parcel_messages, parcel_bytes: BATCH_BYTES })))
}

struct Endpoint {
    recipe: Recipe,
    reading: Reading,
    client: Client,
    patience: Duration,
}

impl Endpoint {
    async fn try_once(self: Arc<Self>, parcel: Parcel, is_heard: bool) -> Outcome {
        let refused = |reason| Outcome::Refused { reason, may_be_partial: false };
        let asked = parcel.batch.get(0).filter(|_| is_heard);
        if self.reading.into.is_some() && asked.is_some_and(|message| !message.value.starts_with('{')) {
            return refused("into= needs a message that is an object".into());
        }
        let request = match self.recipe.request(&parcel) {
            Ok(request) => request,
            Err(Unfit::Message(reason)) => return refused(reason),
            Err(Unfit::Settings(cause)) => return Outcome::Later { cause, delay: None },
        };
        // Only the host is named, since a path or a query may hold a secret.
        let host = request.uri().authority().map(ToString::to_string).unwrap_or_default();
        let max_bytes = if is_heard { self.reading.limits.message_bytes } else { UNHEARD_BYTES };
        match self.client.exchange(&request, self.patience, max_bytes).await {
            Ok(answer) => self.reading.outcome(&answer, &host, asked),
            Err(cause) => Outcome::Later { cause: format!("{host}: {cause}"), delay: None },
        }
    }
}

impl Destination for Arc<Endpoint> {
    fn send(&self, parcel: &Parcel, is_heard: bool) -> Try {
        Box::pin(self.clone().try_once(parcel.clone(), is_heard))
    }
}

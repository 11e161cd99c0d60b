//! Jobs on workflows of states. Operators create them on the management
//! listener, and devices make their transitions on the client listener.

mod job;
mod workflow;

use std::collections::{BTreeMap, BTreeSet};

use nodeyard_sdk::http::{Handler, Listener, Request, Response, Role, Route};
use nodeyard_sdk::prelude::*;
use serde::Deserialize;

use crate::job::{Action, Job, Status};
use crate::workflow::{Actor, Workflow, check_name, invalid};

const PAGE: usize = 100;
/// A job's changes must fit in an event.
const MAX_BODY_BYTES: usize = 16 << 10;

plugin! { services: [Jobs] }

struct Jobs;

impl Service for Jobs {
    fn info() -> ServiceInfo {
        ServiceInfo::new("jobs", "Jobs on workflows; see /x/jobs/.")
            .verb(Verb::new("count", "How many jobs are in each state."))
    }

    fn call(_: &Command, cx: &mut Context) -> Result<Value> {
        let mut counts = BTreeMap::<String, u64>::new();
        for entry in cx.state.scan::<Job>(job::PREFIX) {
            *counts.entry(entry?.1.status.state).or_default() += 1;
        }
        Ok(json!(counts))
    }

    fn routes() -> Vec<Route> {
        let shared: [(_, _, _, Handler); 4] = [
            ("GET", "/workflows/{name}", "One workflow.", |request, cx| {
                Response::json(200, &Workflow::load(&request.parameters[0], cx)?)
            }),
            ("GET", "/jobs", "Jobs by `clientId`, `workflow`, `state` and `tag`; `after` pages.", list),
            ("GET", "/jobs/{id}", "One job.", |request, cx| {
                Response::json(200, &Job::load(&request.parameters[0], cx)?)
            }),
            ("PUT", "/jobs/{id}/status", "Makes a transition, or reports progress.", update_status),
        ];
        let for_operators = shared.map(|(method, path, about, handler)| {
            Route::new(method, path, about, handler).role(if method == "GET" { Role::Read } else { Role::Admin })
        });
        let for_devices = for_operators.clone().map(|route| route.listener(Listener::Client).role(Role::Ingest));
        let only_operators = [
            Route::new("POST", "/workflows", "Adds a workflow.", add_workflow),
            Route::new("POST", "/jobs", "Creates a job.", create),
            Route::new("DELETE", "/jobs/{id}", "Deletes a job.", |request, cx| {
                change(request, cx, Action::Delete, |_| Ok(()))
            }),
            Route::new("PUT", "/jobs/{id}/definition", "Replaces its definition.", |request, cx| {
                change(request, cx, Action::UpdateDefinition, |job| {
                    body(request).map(|definition| job.definition = definition)
                })
            }),
            Route::new("POST", "/jobs/{id}/tags", "Adds a list of tags.", |request, cx| {
                change(request, cx, Action::AddTags, |job| {
                    body::<Vec<String>>(request).map(|tags| job.tags.extend(tags))
                })
            }),
            Route::new("DELETE", "/jobs/{id}/tags", "Removes a list of tags.", |request, cx| {
                change(request, cx, Action::DeleteTags, |job| {
                    body::<Vec<String>>(request).map(|tags| job.tags.retain(|tag| !tags.contains(tag)))
                })
            }),
        ];
        for_operators.into_iter().chain(for_devices).chain(only_operators).collect()
    }
}

fn body<T: serde::de::DeserializeOwned>(request: &Request) -> Result<T> {
    if request.body.len() > MAX_BODY_BYTES {
        Err(invalid(format_args!("a body has at most {MAX_BODY_BYTES} bytes")))
    } else {
        request.json()
    }
}

fn add_workflow(request: &Request, cx: &mut Context) -> Result<Response> {
    let workflow: Workflow = body(request)?;
    workflow.check()?;
    if cx.state.get_bytes(&Workflow::key(&workflow.name)).is_some() {
        return Err(Error::with_code("conflict", "that workflow exists, and jobs may be on it; use another name"));
    }
    cx.state.set(&Workflow::key(&workflow.name), &workflow)?;
    Response::json(201, &workflow)
}

fn create(request: &Request, cx: &mut Context) -> Result<Response> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase", deny_unknown_fields)]
    struct NewJob {
        client_id: String,
        workflow: String,
        #[serde(default)]
        definition: Value,
        #[serde(default)]
        tags: BTreeSet<String>,
    }
    let NewJob { client_id, workflow, definition, tags } = body(request)?;
    check_name("clientId", &client_id)?;
    let steps = Workflow::load(&workflow, cx)?;
    let status = Status { state: steps.settle(&steps.states[0])?.into(), ..Status::default() };
    let job = Job {
        id: cx.state.add("last-id", 1)?.to_string(),
        client_id,
        workflow,
        definition,
        tags,
        status,
        history: Vec::new(),
    };
    job.record(Action::Create, cx)?;
    Response::json(201, &job)
}

fn list(request: &Request, cx: &mut Context) -> Result<Response> {
    let [client, workflow, state, tag, after] =
        ["clientId", "workflow", "state", "tag", "after"].map(|name| request.query(name));
    let is_wanted = |job: &Job| {
        let fields = [(&client, &job.client_id), (&workflow, &job.workflow), (&state, &job.status.state)];
        fields.iter().all(|(wanted, own)| wanted.as_ref().is_none_or(|wanted| wanted == *own))
            && tag.as_ref().is_none_or(|tag| job.tags.contains(tag))
    };
    let all = cx
        .state
        .scan::<Job>(job::PREFIX)
        .after(&Job::key(&after.unwrap_or_default()))
        .map(|entry| entry.map(|(_, job)| job));
    let jobs = all.filter(|job| job.as_ref().map_or(true, is_wanted)).take(PAGE).collect::<Result<Vec<_>>>()?;
    Response::json(200, &json!({"next": jobs.get(PAGE - 1).map(|last| &last.id), "jobs": jobs}))
}

fn change(
    request: &Request,
    cx: &mut Context,
    action: Action,
    edit: impl FnOnce(&mut Job) -> Result<()>,
) -> Result<Response> {
    let mut job = Job::load(&request.parameters[0], cx)?;
    edit(&mut job)?;
    job.record(action, cx)?;
    Response::json(200, &job)
}

fn update_status(request: &Request, cx: &mut Context) -> Result<Response> {
    let actor = if request.listener == Listener::Client { Actor::Client } else { Actor::Operator };
    let wanted: Status = body(request)?;
    let workflow = Workflow::load(&Job::load(&request.parameters[0], cx)?.workflow, cx)?;
    change(request, cx, Action::UpdateStatus, |job| {
        if !workflow.allows(actor, &job.status.state, &wanted.state) {
            let actor = json!(actor);
            let from = &job.status.state;
            let to = &wanted.state;
            return Err(Error::with_code(
                "conflict",
                format_args!("the workflow has no transition from {from} to {to} for {actor}"),
            ));
        }
        job.set_status(Status { state: workflow.settle(&wanted.state)?.into(), ..wanted });
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::TestService;

    use super::*;

    fn request(listener: Listener, body: &str) -> Request {
        let mut request = Request::default();
        request.listener = listener;
        request.body = body.into();
        request.parameters = vec!["1".into()];
        request
    }

    #[test]
    fn each_side_makes_only_its_own_transitions() {
        let mut jobs = TestService::<Jobs>::default();
        jobs.handle(add_workflow, &request(Listener::Management, include_str!("../kanban.json"))).unwrap();
        jobs.handle(create, &request(Listener::Management, r#"{"clientId":"pump-7","workflow":"kanban"}"#)).unwrap();
        let refusal = jobs.handle(update_status, &request(Listener::Client, r#"{"state":"DISCARDED"}"#)).unwrap_err();
        assert_eq!(refusal.code, "conflict");
        jobs.handle(update_status, &request(Listener::Client, r#"{"state":"PROGRESS"}"#)).unwrap();
        let states: Vec<_> = jobs.events().iter().map(|event| &event["data"]["job"]["status"]["state"]).collect();
        assert_eq!(states, ["NEW", "PROGRESS"]);
    }
}

import json

import pytest

from harness import INGESTER, READER, ROOT
from harness.guests import config, field
from harness.network import bearer

JOBS = "/x/jobs/jobs"


@pytest.fixture(autouse=True)
def workflows(server, device):
    server.install("jobs", config())
    kanban = json.loads((ROOT / "examples/jobs/kanban.json").read_text())
    for name in ["kanban", "other"]:
        assert server.http.post("/x/jobs/workflows", json=kanban | {"name": name}).status_code == 201
    device.headers.update(bearer(INGESTER))


def create(server, client="pump", workflow="kanban"):
    return server.http.post(JOBS, json={"clientId": client, "workflow": workflow}).raise_for_status().json()["id"]


def test_operators_and_devices_each_make_only_their_own_transitions(server, device):
    job = create(server)
    for side, state, status in [
        (device, "DISCARDED", 409),
        (server.http, "PROGRESS", 409),
        (device, "PROGRESS", 200),
        (device, "VALIDATE", 200),
        (device, "DONE", 409),
        (server.http, "DONE", 200),
    ]:
        assert side.put(f"{JOBS}/{job}/status", json={"state": state}).status_code == status, state
    server.kill()
    stored = server.start().http.get(f"{JOBS}/{job}").json()
    assert field([*stored["history"], stored["status"]], "state") == ["NEW", "PROGRESS", "VALIDATE", "DONE"]


def test_a_device_finds_its_jobs_and_cannot_make_or_delete_any(server, device):
    own, _ = create(server), create(server, client="valve")
    assert field(device.get(f"{JOBS}?clientId=pump").json()["jobs"], "id") == [own]
    assert device.get(f"{JOBS}/{own}", headers={"X-Response-Filter": ".status.state"}).json() == "NEW"
    assert device.post(JOBS, json={"clientId": "pump", "workflow": "kanban"}).status_code in (404, 405)
    assert device.delete(f"{JOBS}/{own}").status_code in (404, 405)
    assert server.http.delete(f"{JOBS}/{own}", headers=bearer(READER)).status_code == 403
    assert server.call("jobs", "count") == {"NEW": 2}


def test_each_of_the_six_changes_is_an_event_that_names_job_client_and_workflow(server, device):
    stream, job = server.events("/v1/events?type=job"), create(server)
    server.http.post(f"{JOBS}/{job}/tags", json=["a", "b"])
    server.http.request("DELETE", f"{JOBS}/{job}/tags", json=["a"])
    device.put(f"{JOBS}/{job}/status", json={"state": "DONE"})
    device.put(f"{JOBS}/{job}/status", json={"state": "PROGRESS"})
    server.http.put(f"{JOBS}/{job}/definition", json={"firmware": 2})
    server.http.delete(f"{JOBS}/{job}")
    events = [event.data["data"] for event in stream.take(6)]
    actions = ["CREATE", "ADD_TAGS", "DELETE_TAGS", "UPDATE_STATUS", "UPDATE_DEFINITION", "DELETE"]
    assert field(events, "action") == actions
    identity = {"id": job, "clientId": "pump", "workflow": {"name": "kanban"}}
    assert all(identity.items() <= event["job"].items() for event in events)
    assert events[3]["job"] == identity | {"status": {"state": "PROGRESS"}}
    assert server.http.get(f"{JOBS}/{job}").status_code == 404


def test_events_are_filtered_by_job_client_and_workflow(server):
    first, second, third = create(server), create(server, client="valve"), create(server, "valve", "other")
    for query, expected in {
        f"tag=job:{first},job:{third}": [first, third],
        "tag=client:valve": [second, third],
        "tag=workflow:other": [third],
        "tag=client:valve&tag=workflow:kanban": [second],
    }.items():
        events = server.events(f"/v1/events?after=0&{query}").take(len(expected))
        assert [event.data["data"]["job"]["id"] for event in events] == expected


def test_a_bad_job_is_refused_with_the_cause(server):
    for job, status, cause in [
        ({"clientId": "pump", "workflow": "nowhere"}, 404, "nowhere"),
        ({"workflow": "kanban"}, 400, "clientId"),
        ({"clientId": "a,b", "workflow": "kanban"}, 400, "clientId"),
    ]:
        refusal = server.http.post(JOBS, json=job)
        assert refusal.status_code == status and cause in refusal.text

import base64

import pytest

from harness import READER, eventually
from harness.guests import field, install_unruly
from harness.network import bearer

FOREVER = "sleep=3600000"


@pytest.fixture(autouse=True)
def chatty(server):
    server.install("chatty", 'grants.append_logs = ["filled"]')


def start(server, *steps, **request):
    return server.http.post("/v1/runs", json={"plugin": "chatty", "args": steps, "id": "job"} | request)


def start_attached(server, *steps, **request):
    body = {"plugin": "chatty", "args": steps, "id": "job"} | request
    return server.events("/v1/runs", "POST", json=body, headers={"Accept": "text/event-stream"})


def attach(server, **query):
    return server.events("/v1/runs/job/events", params=query)


def rest(stream):
    return [event.data for event in iter(stream.next, None)]


def written(events, name="stdout"):
    return "".join(event["value"] for event in events if event["name"] == name)


def status(server):
    return server.http.get("/v1/runs/job").json()


def await_exit(server):
    eventually(lambda: status(server)["exit"] is not None)


def test_output_and_exit_are_numbered_events_that_outlast_a_crash(server):
    events = rest(start_attached(server, "out=one", "err=two", "cat", "fail", stdin="three"))
    assert (written(events), written(events, "stderr")) == ("one\nthree", "two\n")
    assert field(events, "seq") == list(range(1, len(events) + 1))
    assert events[-1] == {"id": "job", "seq": len(events), "name": "exit", "value": 1}
    server.kill()
    assert rest(attach(server.start())) == events
    assert rest(attach(server, after=1)) == events[1:]
    assert rest(server.events("/v1/runs/job/events", headers={"Last-Event-ID": "2"})) == events[2:]


def test_output_that_is_not_text_arrives_intact(server):
    event = rest(start_attached(server, "binary"))[0]
    assert (event["encoding"], base64.b64decode(event["value"])) == ("base64", b"\xff\x00\xfe\n")


@pytest.mark.parametrize(("step", "signal", "exit"), [(FOREVER, None, 143), ("spin", "SIGKILL", 137)])
def test_a_kill_ends_a_run_and_a_reader_at_the_tail_gets_only_that(server, step, signal, exit):
    start_attached(server, "out=before", step).take(1)
    tail = attach(server, after="tail")
    assert server.http.post("/v1/runs/job/kill", json={"signal": signal}).status_code == 204
    assert [(event["name"], event["value"]) for event in rest(tail)] == [("exit", exit)]
    assert server.http.post("/v1/runs/job/kill").status_code == 204
    assert status(server)["exit"] == exit


def test_a_live_run_is_busy_and_a_disposed_one_is_unknown(server):
    assert start(server, FOREVER).status_code == 201
    for refusal in [start(server), server.http.delete("/v1/runs/job")]:
        assert (refusal.status_code, refusal.json()["code"]) == (409, "EEXEC_BUSY")
    server.http.post("/v1/runs/job/kill")
    await_exit(server)
    assert server.http.delete("/v1/runs/job").status_code == 204
    for method, path in [("GET", ""), ("GET", "/events"), ("POST", "/kill"), ("DELETE", "")]:
        refusal = server.http.request(method, f"/v1/runs/job{path}")
        assert (refusal.status_code, refusal.json()["code"]) == (404, "ENOENT")


def test_an_id_is_free_as_soon_as_its_run_has_exited(server):
    for number in range(10):
        assert written(rest(start_attached(server, f"out={number}"))) == f"{number}\n"


def test_a_slow_reader_slows_the_run_and_misses_nothing(server):
    stream = start_attached(server, "kib=49152")
    # Unhindered, the first would finish before this larger one does.
    assert start(server, "kib=65536", id="pace").status_code == 201
    eventually(lambda: server.http.get("/v1/runs/pace").json()["exit"] == 0, seconds=200)
    assert status(server)["exit"] is None
    assert len(written(rest(stream))) == 48 << 20


def test_only_the_last_16_mib_are_kept(server):
    start(server, "kib=17408")
    await_exit(server)
    refusal = server.http.get("/v1/runs/job/events")
    assert (refusal.status_code, refusal.json()["code"]) == (410, "ELOG_TRUNCATED")
    assert 15 << 20 < len(written(rest(attach(server, after=status(server)["first_seq"] - 1)))) <= 16 << 20


def test_output_expires_after_the_exit(server):
    server.stop()
    start(server.start("--run-retention", "1s"), "out=brief")
    eventually(lambda: server.http.get("/v1/runs/job/events").status_code == 410)
    assert "ELOG_TRUNCATED" in server.client("run", "--attach", "job", check=False).stderr


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_run_that_the_servers_end_cuts_short_gets_an_exit(server, ending):
    start_attached(server, "out=before", FOREVER).take(1)
    getattr(server, ending)()
    events = rest(attach(server.start()))
    assert (written(events), events[-1]["value"]) == ("before\n", 137 if ending == "kill" else 143)


def test_a_run_has_its_plugins_grants_and_no_more(server):
    (server.folder / "note").write_text("private")
    events = rest(start_attached(server, "append=filled", "append=other", f"file={server.folder}/note"))
    granted, refused, file = written(events).splitlines()
    # The kind of error for a path outside every folder is NotFound with rustup's C library, and not with Debian's.
    assert (granted, refused) == ("Ok(())", 'Err("not_granted")')
    assert file in ("Err(NotFound)", "Err(Uncategorized)")
    assert (server.values("filled"), server.values("other")) == ([{"from": "a run"}], [])


def test_a_run_is_bound_by_its_timeout_and_not_by_the_call_time(server):
    server.install("chatty", 'limits.call_time = "1s"')
    assert rest(start_attached(server, "sleep=1200"))[-1]["value"] == 0
    events = rest(start_attached(server, "spin", id="late", timeout_ms=100))
    assert events[-1]["value"] == 124 and "time limit" in written(events, "stderr")


def test_a_run_that_cannot_start_is_refused_with_the_cause(server):
    install_unruly(server)
    for request, code, cause in [
        ({"plugin": "nobody"}, 404, "nobody"),
        ({"plugin": "unruly"}, 400, "not a command"),
        ({"id": "a/b"}, 400, "a/b"),
        ({"argv": []}, 400, "argv"),
    ]:
        refusal = start(server, **request)
        assert refusal.status_code == code and cause in refusal.text
    assert server.http.post("/v1/runs", json={"plugin": "chatty"}, headers=bearer(READER)).status_code == 403


def test_the_run_command_passes_on_streams_and_status(server):
    done = server.client("run", "--stdin", "chatty", "cat", "err=oops", "fail", stdin="given\n", check=False)
    assert (done.stdout, done.stderr, done.returncode) == ("given\n", "oops\n", 1)


def test_the_run_command_detaches_lists_kills_attaches_and_disposes(server):
    assert server.client("run", "--detach", "--id", "job", "chatty", "out=hello", FOREVER).stdout == "job\n"
    eventually(lambda: status(server)["last_seq"])
    assert "running" in server.client("run", "--list").stdout
    server.client("run", "--kill", "job")
    attached = server.client("run", "--attach", "job", check=False)
    assert (attached.stdout, attached.returncode) == ("hello\n", 143)
    server.client("run", "--dispose", "job")
    assert "ENOENT" in server.client("run", "--attach", "job", check=False).stderr

import json

import pytest

from harness import CommandError, chain, eventually
from harness.guests import configure_unruly, field, install_unruly, numbered, run_unruly


def test_a_letter_names_its_worker_node_position_and_reason(server):
    run_unruly(server)
    server.ingest("src", [{"i": 0}, {"do": "reject"}, {"i": 1}])
    [letter] = server.dead_letters(1)
    assert (letter["worker"], letter["node"], letter["reason"]) == ("flow.p0", "guest", "rejected on request")
    assert letter["source"] == {"log": "src", "partition": 0, "position": server.messages("src")[1].id, "exact": True}
    assert server.call("dead-letters", "show", letter["id"]) == letter
    assert field(server.values("dead-letters"), "reason") == ["rejected on request"]


def test_scattered_poison_in_a_large_batch_is_found_exactly(server):
    run_unruly(server)
    poison = [0, 1, 63, 64, 65, 500, 1998, 1999]
    server.ingest("src", [{"i": i, "do": "panic" if i in poison else ""} for i in range(2000)])
    assert [letter["message"][6]["i"] for letter in server.dead_letters(8)] == poison
    passed = server.values("dst", 1992)
    assert field(passed, "i") == [i for i in range(2000) if i not in poison]
    assert field(passed, "seen") == list(range(1, 1993))


def test_a_long_stretch_of_poison_does_not_stall_what_follows(server):
    run_unruly(server)
    server.ingest("src", [*[{"do": "panic"}] * 40, {"i": 0}])
    assert field(server.values("dst", 1), "seen") == [1]
    assert len(server.dead_letters()) == 40


def test_poison_at_the_end_of_one_partition_does_not_stall_another(server):
    server.http.put("/v1/logs/src?partitions=2")
    # These two keys go to partitions 0 and 1.
    server.ingest("src", [*[{"k": "d", "do": "panic"}] * 12, {"k": "a"}], key="k")
    assert [message.sender for message in server.messages("src")] == ["src.p0"] * 12 + ["src.p1"]
    run_unruly(server)
    assert field(server.values("dst", 1), "k") == ["a"]


def test_a_requeued_letter_goes_once_to_the_node_that_failed(server):
    install_unruly(server, breaks="non-ascii")
    install_unruly(server, plugin="earlier", name="Earlier")
    server.save("flow", chain("src", "Earlier before", "Unruly guest", sink="dst"))
    server.ingest("src", [{"word": "café"}, {"word": "tea"}])
    [letter] = server.dead_letters(1)
    configure_unruly(server, version=2)
    assert server.call("dead-letters", "requeue", letter["id"])["requeued"] == 1
    with pytest.raises(CommandError, match="requeued or purged"):
        server.call("dead-letters", "requeue", letter["id"])
    server.kill()
    server.start().call("flow.p0", "uptime")
    assert field(server.values("dst"), "word") == ["tea", "café"]
    assert server.call("state", "get", "flow.p0/before seen")["value"] == 2
    assert server.dead_letters() == []


def test_a_letter_that_fails_again_comes_back_once_with_its_source(server):
    run_unruly(server)
    server.ingest("src", [{"do": "panic"}] * 12 + [{"i": 0}])
    before = server.dead_letters(12)
    assert server.call("dead-letters", "requeue", "all")["requeued"] == 12
    after = server.dead_letters(12)
    assert field(after, "source") == field(before, "source")
    assert not set(field(after, "id")) & set(field(before, "id"))
    assert server.workers()["flow.p0"]["restarts"] == 0


def test_letters_are_paged_and_a_purge_outlasts_a_crash(server):
    run_unruly(server)
    server.ingest("src", [{"do": "reject", "i": i} for i in range(5)])
    ids = field(server.dead_letters(5), "id")
    assert server.call("dead-letters", "purge", f"{ids[1]} {ids[3]}") == {"purged": 2}
    server.kill()
    first = server.start().call("dead-letters", "list", payload={"limit": 2})
    second = server.call("dead-letters", "list", payload={"after": first["next"], "limit": 2})
    assert (field(first["letters"] + second["letters"], "id"), first["total"], second["next"]) == (ids[::2], 3, None)
    assert server.call("dead-letters", "purge", "all") == {"purged": 3}
    assert (server.dead_letters(), server.values("dst")) == ([], [])


def test_one_unknown_id_leaves_all_letters_as_they_were(server):
    run_unruly(server)
    server.ingest("src", [{"do": "reject"}])
    letters = server.dead_letters(1)
    for unknown in ["0:1", "9:0", "nonsense"]:
        with pytest.raises(CommandError, match=unknown):
            server.call("dead-letters", "purge", f"{letters[0]['id']} {unknown}")
    assert server.dead_letters() == letters


def test_a_message_of_nearly_the_largest_size_and_depth_can_be_a_letter_and_be_requeued(make_server):
    server = make_server().start("--max-message-size", "64KiB", "--max-json-depth", 8)
    run_unruly(server, breaks="non-ascii")
    value = {"text": "é" + "x" * 65_400, "deep": [[[[[[]]]]]]}
    server.http.post("/v1/logs/src", content=json.dumps(value, ensure_ascii=False)).raise_for_status()
    assert server.dead_letters(1)[0]["message"][6] == value
    configure_unruly(server)
    server.call("dead-letters", "requeue", "all")
    assert field(server.values("dst", 1), "text") == [value["text"]]


def test_a_node_that_fails_on_everything_backs_off_and_drains_nothing(server):
    run_unruly(server, breaks="everything")
    failures = server.events("/v1/events?type=worker.failed")
    server.ingest("src", numbered(30))
    assert all("broken for good" in event.data["data"]["error"] for event in failures.take(3))
    eventually(lambda: "restarts in 2 s" in server.output())
    assert server.dead_letters() == []
    configure_unruly(server)
    assert field(server.values("dst", 30), "i") == list(range(30))
    assert server.workers()["flow.p0"]["error"] is None


def test_a_trickle_into_a_broken_node_is_not_drained_even_across_restarts(server):
    run_unruly(server, breaks="everything")
    for i in range(20):
        server.ingest("src", [{"i": i}])
        eventually(lambda: (row := server.workers()["flow.p0"])["error"] or not row["behind"])
        if i % 6 == 5:
            server.kill()
            server.start()
    letters = [letter["message"][6]["i"] for letter in server.dead_letters()]
    assert len(letters) < 10
    configure_unruly(server)
    assert letters + field(server.values("dst", 20 - len(letters)), "i") == list(range(20))


def test_a_worker_that_keeps_dying_still_takes_the_command_that_skips_the_cause(server):
    run_unruly(server)
    server.ingest("src", [{"do": "panic"}] * 12)
    eventually(lambda: server.workers()["flow.p0"]["error"])
    server.call("flow.p0/in", "seek", "end")
    server.ingest("src", [{"i": 0}])
    assert field(server.values("dst", 1), "seen") == [1]
    assert server.dead_letters() == []

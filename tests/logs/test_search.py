"""Search, export and paging back, which each go through a log that no page holds."""

import json

import httpx
import pytest

from harness import INGESTER, READER, Message, eventually
from harness.driving import error_of, page, segment_ids, upload
from harness.logs import configure, next_second, rfc3339
from harness.network import bearer

ROUTES = ["search", "export"]


def get(server, log, route, headers=None, **query):
    return server.http.get(f"/v1/logs/{log}/{route}", params=query, headers=headers)


def search_steps(server, log, **query):
    """Each answer of a search, to its end."""
    steps = []
    while not (steps and steps[-1]["done"]):
        steps.append(get(server, log, "search", **query).raise_for_status().json())
        assert steps[-1]["done"] or steps[-1]["next"] != query.get("position"), "the search has not moved"
        query["position"] = steps[-1]["next"]
    return steps


def search(server, log, **query):
    return [Message(*slots) for step in search_steps(server, log, **query) for slots in step["messages"]]


def found(server, log, **query):
    return [message.value for message in search(server, log, **query)]


def export(server, log, **query):
    return get(server, log, "export", **query).raise_for_status().text


def json_lines(text):
    return [json.loads(line) for line in text.split("\n")[:-1]]


def pages_back(server, log, last, **query):
    """Every message, fetched from the newest page to the oldest."""
    messages = []
    while earlier := page(server, log, last=last, **query)["messages"]:
        assert len(earlier) <= last
        messages = [Message(*slots) for slots in earlier] + messages
        assert messages[0].id != query.get("before"), "the page has not moved"
        query["before"] = messages[0].id
    return messages


def fill_segments(server, log, count=600):
    configure(server, log, segment_size=4096)
    values = [
        {"i": i, "status": 500 if i % 7 == 0 else 200, "note": "Needle" if i % 5 == 0 else "hay"} for i in range(count)
    ]
    for start in range(0, count, 50):
        server.ingest(log, values[start : start + 50])
    assert len(segment_ids(server, log)) > 3
    return values


def test_text_and_filter_find_all_their_matches_across_segments(shared, name):
    values = fill_segments(shared, name)
    assert found(shared, name) == values
    assert found(shared, name, text="nEEDLE") == values[::5]
    assert found(shared, name, filter=".status >= 500") == values[::7]
    assert found(shared, name, text="needle", filter=".status >= 500") == values[::35]
    assert found(shared, name, text="absent") == []


@pytest.mark.parametrize("limit", [1, 7, 120])
def test_a_search_that_is_cut_by_its_limit_goes_on_with_no_loss_or_repeat(shared, name, limit):
    fill_segments(shared, name)
    steps = search_steps(shared, name, text="needle", limit=limit)
    assert all(len(step["messages"]) <= limit for step in steps)
    assert [Message(*slots) for step in steps for slots in step["messages"]] == shared.messages(name)[::5]
    size = shared.call("raw-logs", "log_status", name)["total_size"]
    assert sum(step["bytes_searched"] for step in steps) == size == steps[0]["bytes_searched"] + steps[0]["bytes_left"]
    assert (steps[-1]["bytes_left"], steps[-1]["next"]) == (0, steps[-1]["end"])


def test_text_is_plain_and_matches_in_any_case_and_script(shared, name):
    lines = ["ÉCOLE fermée\n", "Привет\n", "東京 🙂\n", "a.c (x)\n", "abc x\n", "50% & more+\n"]
    shared.ingest(name, "".join(lines))
    for text, line in zip(["école", "пРИВЕТ", "🙂", "a.c (", "abc", "% & more+"], lines, strict=True):
        assert found(shared, name, text=text) == [line]


def test_text_finds_letters_that_the_sender_wrote_as_escapes(shared, name):
    upload(shared, name, r'{"city":"Z\u00fcrich \ud83d\ude42","path":"a\/b"}' + "\n", "application/x-ndjson")
    for text in ["ZÜRICH", "🙂", "a/b", "city"]:
        assert found(shared, name, text=text) == [{"city": "Zürich 🙂", "path": "a/b"}], text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('say "hi"', ['say "hi"\n', {"m": 'say "hi"'}]),
        ("C:\\temp", ["C:\\temp\n", {"m": "C:\\temp"}]),
        ("\\", ["C:\\temp\n", {"m": "C:\\temp"}]),
        ("n", ["no\n"]),
        ("u00", []),
    ],
)
def test_text_is_matched_as_it_reads_and_not_as_json_escapes_it(shared, name, text, expected):
    shared.ingest(name, 'say "hi"\nC:\\temp\nno\n')
    shared.ingest(name, [{"m": 'say "hi"'}, {"m": "C:\\temp"}, {"m": "é\n"}])
    assert found(shared, name, text=text) == expected


def test_text_matches_the_key_but_not_the_other_slots(server):
    server.save("flow", "make_node Topic out keyed")
    server.send(Message(16, sender="sender", to="flow.p0/out", key="Müller", value={"n": 1}))
    server.values("keyed", 1)
    assert [found(server, "keyed", text=text) for text in ["MÜLLER", "sender", "keyed"]] == [[{"n": 1}], [], []]


def test_a_message_that_a_filter_fails_on_does_not_match(shared, name):
    shared.ingest(name, "status 500\n")
    shared.ingest(name, [{"status": 500}, 7, None, {"status": 200, "tags": ["a", "b", "b"]}])
    assert found(shared, name, filter=".status == 500 # a comment") == [{"status": 500}]
    assert found(shared, name, filter='endswith("500")') == ["status 500\n"]
    assert found(shared, name, filter="select(. == 7)") == [7]
    assert found(shared, name, filter='.tags[] == "b"') == [{"status": 200, "tags": ["a", "b", "b"]}]
    assert found(shared, name, filter="empty") == []


@pytest.mark.parametrize("route", ROUTES)
def test_a_bad_request_is_an_error_that_names_its_cause(shared, name, route):
    shared.ingest(name, [1])
    for query, code, cause in [
        ({"filter": ".a |"}, "invalid_filter", "expected term"),
        ({"filter": "nosuch"}, "invalid_filter", "nosuch"),
        ({"filter": "halt"}, "invalid_filter", "halted"),
        ({"text": "x" * 1025}, "bad_arguments", "1024 bytes"),
        ({"partition": 1}, "invalid_partition", "partitions 0 to 0"),
        ({"position": "yesterday"}, "rest_invalid_param", "yesterday"),
    ]:
        response = get(shared, name, route, **query)
        assert error_of(response) == (400, code) and cause in response.json()["message"], query
    assert error_of(get(shared, "absent", route)) == (404, "not_found")
    assert error_of(get(shared, "no good", route)) == (400, "rest_invalid_param")


def test_an_empty_log_gives_nothing(shared, name):
    configure(shared, name)
    assert (found(shared, name), export(shared, name), pages_back(shared, name, 10)) == ([], "", [])


def test_partitions_are_searched_one_at_a_time_and_exported_one_after_the_other(shared, name):
    configure(shared, name, partitions=3)
    shared.ingest(name, [{"user": f"user{i % 11}", "i": i} for i in range(90)], key="user")
    everything = shared.messages(name)
    for partition in range(3):
        own = [message for message in everything if message.sender.startswith(f"{name}.p{partition}")]
        assert own and search(shared, name, partition=partition, limit=8) == own
        assert pages_back(shared, name, 8, partition=partition) == own
        rest = export(shared, name, partition=partition, position=own[2].id)
        assert json_lines(rest) == [message.value for message in own[2:]]
    assert [Message(*slots) for slots in json_lines(export(shared, name, packed="true"))] == everything
    assert "which partition" in get(shared, name, "export", position="0:0").json()["message"]


def test_large_messages_are_found_exported_and_paged_whole(shared, name):
    values = [{"i": i, "pad": "é" * size + "end"} for i, size in enumerate([1, 150_000, 1, 160_000, 20_000, 1] * 5)]
    for value in values:
        shared.ingest(name, [value])
    assert len(search_steps(shared, name, text="éend")) > 1
    assert found(shared, name, text="éend") == values
    assert found(shared, name, filter=".pad | length > 99999") == [
        value for value in values if len(value["pad"]) > 99999
    ]
    assert json_lines(export(shared, name)) == values
    for last in [1, 4, 100]:
        assert [message.value for message in pages_back(shared, name, last)] == values


def test_a_time_says_where_to_begin_or_to_end(shared, name):
    shared.ingest(name, ["old 1", "old 2"])
    moment = rfc3339(next_second())
    shared.ingest(name, ["new 1"])
    assert found(shared, name, text="1", position=moment) == ["new 1"]
    assert json_lines(export(shared, name, position=moment)) == ["new 1"]
    assert [slots[6] for slots in page(shared, name, last=5, before=moment)["messages"]] == ["old 1", "old 2"]


def test_an_export_is_a_download_of_text_as_it_is_and_structs_as_json(shared, name):
    shared.ingest(name, 'café "au" lait\n')
    upload(shared, name, '{"n":12345678901234567890.10}\n"a string"\n', "application/x-ndjson")
    response = get(shared, name, "export")
    assert response.text == 'café "au" lait\n{"n":12345678901234567890.10}\n"a string"\n'
    assert response.headers["content-type"] == "text/plain; charset=utf-8"
    assert response.headers["content-disposition"] == f'attachment; filename="{name}.log"'
    assert f'"{name}.jsonl"' in get(shared, name, "export", packed="true").headers["content-disposition"]


def test_an_export_has_all_that_matches_across_segments(shared, name):
    values = fill_segments(shared, name)
    assert json_lines(export(shared, name)) == values
    assert json_lines(export(shared, name, text="needle", filter=".status == 500")) == values[::35]


@pytest.mark.parametrize("last", [3, 64, 10000])
def test_paging_back_gives_every_message_once_across_segments(shared, name, last):
    fill_segments(shared, name)
    assert pages_back(shared, name, last) == shared.messages(name)


def test_before_takes_any_position_and_needs_last(shared, name):
    shared.ingest(name, [1, 2, 3])
    second = shared.messages(name)[1].id
    for before, expected in [("start", []), (second, [1]), ("end", [2, 3]), ("999:0", [2, 3])]:
        assert [slots[6] for slots in page(shared, name, last=2, before=before)["messages"]] == expected, before
    assert page(shared, name, last=2, before=second)["next"] == second
    for query in [{"before": second}, {"last": 2, "before": "yesterday"}]:
        assert error_of(shared.http.get(f"/v1/logs/{name}", params=query)) == (400, "rest_invalid_param")


def test_what_retention_has_deleted_is_a_gap_and_never_a_short_export(shared, name):
    values = fill_segments(shared, name)
    lost = shared.messages(name)[1].id
    configure(shared, name, num_segments=2, max_lifespan=0)
    eventually(lambda: len(segment_ids(shared, name)) == 2)
    kept = shared.messages(name)
    assert 0 < len(kept) < len(values) and page(shared, name, last=1)["start"] == kept[0].id
    assert pages_back(shared, name, 10) == search(shared, name) == search(shared, name, position=lost) == kept
    assert page(shared, name, last=5, before=lost)["messages"] == []
    (gap,) = search_steps(shared, name, position=lost)[0]["gaps"]
    assert ["{seg}:{off}".format(**gap[end]) for end in ["from", "to"]] == [lost, kept[0].id]
    assert json_lines(export(shared, name)) == values[-len(kept) :]
    assert error_of(get(shared, name, "export", position=lost)) == (410, "gap")


def test_an_export_that_fails_midway_is_cut_short_and_does_not_end_well(shared, name):
    shared.ingest(name, [{"pad": "x" * 1000}] * 1000 + [{"stop": True}])
    with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
        export(shared, name, filter="if .stop then halt else true end")


def test_an_abandoned_export_gives_its_slot_back(make_server):
    server = make_server().start("--max-streams", 1)
    for _ in range(4):
        server.ingest("big", ("x" * 100_000 + "\n") * 80)
    server.ingest("small", [1])
    with server.http.stream("GET", "/v1/logs/big/export") as unread:
        assert unread.status_code == 200
        assert error_of(get(server, "small", "export")) == (429, "too_many_connections")
    eventually(lambda: get(server, "small", "export").text == "1\n")


def test_all_three_need_the_role_read_for_that_log(make_server):
    server = make_server().start("--scoped-token", "read:orders+device-*:viewer,ingest:orders:writer")
    for log in ["orders", "orders-private", "device-7"]:
        server.ingest(log, [1])
    for token, log, expected in [
        (READER, "orders-private", 200),
        ("viewer", "orders", 200),
        ("viewer", "device-7", 200),
        ("viewer", "orders-private", 403),
        ("viewer", "absent", 403),
        ("writer", "orders", 403),
        (INGESTER, "orders", 403),
        ("wrong", "orders", 401),
    ]:
        for rest in ["/search?filter=true", "/export?filter=true", "?last=1&before=end"]:
            response = server.http.get(f"/v1/logs/{log}{rest}", headers=bearer(token))
            assert response.status_code == expected, (token, log, rest)


def test_messages_that_the_filter_fails_on_are_counted(server):
    server.ingest("mixed", "a line\nanother\n")
    server.ingest("mixed", [{"status": 500}, {"status": 200}])
    answer = get(server, "mixed", "search", filter=".status >= 500").json()
    assert (len(answer["messages"]), answer["filter_errors"]) == (1, 2)


def test_no_route_takes_an_unknown_parameter_or_a_position_past_the_end_in_silence(server):
    assert "needs format=csv" in upload(server, "src", "a\n", separator=";").json()["warnings"][0]
    assert '"since" is unknown' in page(server, "src", since="-1s")["warnings"][0]
    assert "warnings" not in page(server, "src", limit=1, _wpnonce="x")
    greeting = server.events("/v1/messages/stream?subscribe=src&position=start").messages(1)[0]
    assert '"position" is unknown' in greeting.value["warnings"][0]
    assert [get(server, "src", route, since="-1s").status_code for route in ROUTES] == [400, 400]
    assert get(server, "src", "search", position="99:0").json()["gaps"]
    assert get(server, "src", "export", position="99:0").status_code == 410

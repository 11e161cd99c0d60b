"""PUT /v1/logs/NAME: retention for a log that exists."""

import pytest

from harness import chain, eventually
from harness.driving import error_of, segment_ids
from harness.logs import configure, listed

SETTINGS = ["segment_size", "num_segments", "max_lifespan", "max_size"]


def settings_of(server, log):
    described = listed(server)[log]
    return [described[setting] for setting in SETTINGS]


def fill(server, log):
    """Appends 0 to 199 in some ten segments of 1 KiB, and gives those numbers."""
    configure(server, log, segment_size="1KiB")
    for start in range(0, 200, 10):
        server.ingest(log, list(range(start, start + 10)))
    return list(range(200))


@pytest.mark.parametrize(
    ("setting", "text", "number"),
    [
        ("segment_size", "4096", 4096),
        ("segment_size", "32MiB", 32 << 20),
        ("num_segments", "1", 1),
        ("max_lifespan", "0", 0),
        ("max_lifespan", "90", 90),
        ("max_lifespan", "7d", 7 * 86400),
        ("max_size", "10 GiB", 10 << 30),
        ("max_size", "2GB", 2 * 10**9),
    ],
)
def test_one_setting_changes_and_the_others_stay(shared, name, setting, text, number):
    shared.ingest(name, [1])
    expected = listed(shared)[name] | {setting: number}
    response = shared.http.put(f"/v1/logs/{name}", params={setting: text})
    assert response.status_code == 200
    assert response.json() == listed(shared)[name] == expected


@pytest.mark.parametrize(
    "bad",
    [
        "segment_size=63",
        "segment_size=big",
        "num_segments=0",
        "num_segments=-1",
        "num_segments=1.5",
        "max_lifespan=-1",
        "max_lifespan=soon",
        "max_size=0",
        "max_size=-5",
        "max_size=7d",
        "max_size=99999999999999999999999",
    ],
)
def test_a_bad_value_is_named_and_nothing_is_made_or_changed(shared, name, bad):
    good = "num_segments=9" if bad.startswith("max") else "max_lifespan=9"
    shared.ingest(name, [1])
    before = listed(shared)[name]
    for log in (name, f"{name}-new"):
        refusal = shared.http.put(f"/v1/logs/{log}?{good}&{bad}")
        assert error_of(refusal)[0] == 400 and bad.split("=")[0] in refusal.json()["message"]
    assert listed(shared)[name] == before and f"{name}-new" not in listed(shared)


def test_with_another_partition_count_no_setting_changes(shared, name):
    before = configure(shared, name, partitions=2)
    assert error_of(shared.http.put(f"/v1/logs/{name}?partitions=3&num_segments=9")) == (409, "conflict")
    assert listed(shared)[name] == before


def test_what_has_no_effect_gets_a_warning(shared, name):
    answer = configure(shared, name, max_age="1h", num_segments=2)
    (warning,) = answer["warnings"]
    assert '"max_age"' in warning and "max_lifespan" in warning and answer["num_segments"] == 2

    answer = shared.http.put(f"/v1/logs/{name}", json={"num_segments": 7}).json()
    (warning,) = answer["warnings"]
    assert "body" in warning and answer["num_segments"] == 2


def test_a_max_size_that_the_newest_segments_alone_can_pass_gets_a_warning(shared, name):
    (warning,) = configure(shared, name, partitions=4, segment_size="1MiB", max_size="3MiB")["warnings"]
    assert "lower segment_size" in warning
    assert "warnings" not in configure(shared, name, max_size="4MiB")


def test_a_topics_arguments_win_with_a_warning_but_leave_max_size(shared, name):
    shared.save(name, f"make_node Topic out {name} 1 1024 5 60")
    shared.call(f"{name}.p0", "uptime")
    assert "warnings" not in configure(shared, name, max_size="1MiB")
    (warning,) = configure(shared, name, num_segments=2)["warnings"]
    assert f"topology {name}" in warning
    shared.save(name, f"make_node Topic out {name} 1 2048 6 70")
    eventually(lambda: settings_of(shared, name) == [2048, 6, 70, 1 << 20])


def test_settings_outlast_a_crash_and_a_topology_that_sets_none(server):
    server.save("flow", chain("src", sink="dst"))
    for log in ("src", "dst"):
        assert "warnings" not in configure(server, log, segment_size=999, num_segments=7, max_lifespan=8, max_size=9999)
    server.restart().ingest("src", [1])
    server.values("dst", 1)
    assert settings_of(server, "src") == settings_of(server, "dst") == [999, 7, 8, 9999]
    assert configure(server, "src", max_size="none")["max_size"] is None
    assert settings_of(server.restart(), "src") == [999, 7, 8, None]


def test_a_shorter_lifespan_removes_what_is_there_already(shared, name):
    numbers = fill(shared, name)
    newest = segment_ids(shared, name)[-1]
    configure(shared, name, num_segments=1, max_lifespan=1)
    eventually(lambda: segment_ids(shared, name) == [newest])
    kept = shared.values(name)
    assert 0 < len(kept) < 50 and kept == numbers[-len(kept) :]


def test_max_size_bounds_all_partitions_together_and_takes_even_unread_segments(server):
    configure(server, "src", partitions=2)
    server.save("flow", chain("src", sink="dst"))
    server.call("flow.p0/in:config", "pause")
    fill(server, "src")
    events = server.events("/v1/events?type=log.overflowed")
    configure(server, "src", max_size="4KiB")
    assert events.take(1)[0].data["data"]["log"] == "src"
    eventually(lambda: listed(server)["src"]["size"] <= 4096)
    assert listed(server)["src"]["size"] > 2048
    assert "max_size" in server.output()

    kept = server.values("src")
    server.call("flow.p0/in:config", "play")
    assert 199 in kept and sorted(server.values("dst", len(kept))) == sorted(kept)


def test_with_max_size_lifted_a_log_grows_again(shared, name):
    configure(shared, name, max_size="2KiB")
    configure(shared, name, max_size="none")
    numbers = fill(shared, name)
    # Retention goes through the logs by name, so once it has trimmed this one it has seen the other.
    fill(shared, f"{name}-witness")
    configure(shared, f"{name}-witness", max_size="2KiB")
    eventually(lambda: listed(shared)[f"{name}-witness"]["size"] <= 2048)
    assert shared.values(name) == numbers

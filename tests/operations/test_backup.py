"""nodeyard backup, of a server that is running."""

import subprocess
from collections import Counter

from harness import BINARY, INGESTER, READER, chain, eventually, nodeyard
from harness.cluster import PER_REQUEST, USERS, Load
from harness.driving import client_variables, error_of, segment_ids, upload
from harness.folders import doctor
from harness.guests import config
from harness.logs import configure, listed, next_second, rfc3339, values_from
from harness.server import environment


def restored(make_server, archive):
    """A server, not yet started, on what an archive holds."""
    server = make_server(f"from-{archive.stem}")
    nodeyard("restore", archive, cwd=server.folder)
    return server


def check_exact(server):
    """Once the workers have caught up, each event has been counted once. Gives how many there are."""
    numbers = sorted(event["n"] for event in server.values("events"))
    assert numbers == list(range(len(numbers))) and len(numbers) % PER_REQUEST == 0
    server.values("counts", len(numbers))
    server.drain()
    assert sorted(event["n"] for event in server.values("middle")) == numbers
    expected = Counter((f"u{number % USERS}", number // USERS + 1) for number in numbers)
    assert Counter((row["key"], row["count"]) for row in server.values("counts")) == expected
    return len(numbers)


def test_a_backup_under_load_has_logs_cursors_and_state_of_one_commit(make_server, tmp_path):
    server = make_server().start("--segment-size", "4KiB")
    server.save("first", chain("events", "Where step n >= 0", sink="middle", partitions=3))
    server.save("second", chain("middle", "Count tally user", sink="counts", partitions=3))
    load, acknowledged = Load([server]), {}
    load.start()
    try:
        for number in range(5):
            eventually(lambda: load.acknowledged > max(acknowledged.values(), default=0) + 5 * PER_REQUEST)
            archive = tmp_path / f"{number}.tar"
            acknowledged[archive] = load.acknowledged
            server.client("backup", archive)
    finally:
        total = load.finish()
    assert check_exact(server) == total

    for archive, at_least in acknowledged.items():
        copy = restored(make_server, archive)
        assert "all is well" in doctor(copy).stdout
        held = check_exact(copy.start())
        assert at_least <= held <= total
        more = range(held, held + PER_REQUEST)
        copy.ingest("events", [{"user": f"u{number % USERS}", "n": number} for number in more], key="user")
        assert check_exact(copy) == held + PER_REQUEST
        copy.kill()


def test_a_backup_has_all_that_a_server_keeps_but_its_secrets(make_server, tmp_path):
    server = make_server().start(env={"NODEYARD_SPAWN_SECRET": None})
    server.install("conformance", config())
    server.call("probe-service", "bump", "5")
    server.save("flow", chain("src", "Count tally user", sink="dst"))
    server.call("layouts", "save", payload={"name": "flow", "positions": {"in": [1, 2]}})
    configure(server, "src", max_size="1GiB", max_lifespan="3d")
    upload(server, "src", "early", headers={"Idempotency-Key": "once"}).raise_for_status()
    moment = next_second()
    server.ingest("src", [{"user": "a"}])
    server.values("dst", 1)
    letters, logs = server.dead_letters(1), listed(server)
    archive = tmp_path / "backup.tar"
    assert server.client("backup", archive).stdout.startswith(f"Backed up {len(logs)} logs")
    assert (server.data / "spawn-secret").read_bytes().strip() not in archive.read_bytes()
    assert archive.stat().st_mode & 0o077 == 0

    copy = restored(make_server, archive).start()
    assert (copy.messages("src"), copy.dead_letters(), listed(copy)) == (server.messages("src"), letters, logs)
    assert values_from(copy, "src", rfc3339(moment)) == [{"user": "a"}]
    assert "idempotent-replayed" in upload(copy, "src", "early", headers={"Idempotency-Key": "once"}).headers
    assert copy.call("layouts", "get", "flow")["positions"] == {"in": [1, 2]}
    assert (copy.plugins / "conformance.toml").read_text() == config()
    eventually(lambda: copy.plugin("conformance").get("status") == "ready", 280)
    assert copy.call("probe-service", "bump") == 6


def test_a_backup_can_be_piped_through_gzip_into_a_restore(server, make_server):
    server.ingest("src", [1, 2])
    copy = make_server("copy")
    pipeline = ["bash", "-o", "pipefail", "-c", '"$0" backup - | gzip | "$0" restore -', BINARY]
    done = subprocess.run(pipeline, cwd=copy.folder, env=environment(**client_variables(server)), capture_output=True)
    assert done.returncode == 0 and b"Backed up 1 log " in done.stderr and b"Restored 1 log " in done.stdout
    assert copy.start().values("src") == [1, 2]


def test_a_slow_backup_holds_up_no_ingest_and_loses_nothing_to_retention_or_deletion(server, make_server, tmp_path):
    # Far more than the buffers between the server and a client that is not reading.
    values = [f"{number:02}" * 500_000 for number in range(40)]
    configure(server, "big", segment_size="2MiB")
    server.ingest("big", values)
    archive = tmp_path / "slow.tar"
    with server.http.stream("GET", "/v1/backup") as response:
        server.ingest("big", ["after the backup began"])
        configure(server, "big", num_segments=1, max_lifespan=0)
        refusal = server.http.delete("/v1/logs/big")
        assert error_of(refusal)[0] == 409 and "backup" in refusal.json()["message"]
        # Retention looks at a log as soon as its settings change.
        next_second()
        archive.write_bytes(response.read())
    eventually(lambda: len(segment_ids(server, "big")) == 1)
    assert restored(make_server, archive).start().values("big") == values


def test_a_backup_that_is_abandoned_keeps_nothing_from_being_deleted(server):
    server.ingest("big", ["x" * 1_000_000] * 40)
    with server.http.stream("GET", "/v1/backup") as response:
        assert response.status_code == 200
    eventually(lambda: server.http.delete("/v1/logs/big").status_code == 200)


def test_a_backup_that_fails_leaves_the_earlier_one_as_it_was(server, tmp_path):
    folder = tmp_path / "backups"
    folder.mkdir()
    server.client("backup", archive := folder / "backup.tar")
    earlier = archive.read_bytes()
    server.ingest("src", [1])
    for token in (READER, INGESTER):
        refused = server.client("backup", archive, env={"NODEYARD_TOKEN": token}, check=False)
        assert refused.returncode == 1 and "admin" in refused.stderr
    for target, cause in [(folder, "not a file"), (folder / "absent/backup.tar", "cannot write")]:
        refused = server.client("backup", target, check=False)
        assert refused.returncode == 1 and cause in refused.stderr
    assert list(folder.iterdir()) == [archive] and archive.read_bytes() == earlier
    server.client("backup", archive)
    assert list(folder.iterdir()) == [archive] and archive.read_bytes() != earlier


def test_a_link_is_followed_and_a_name_that_says_gzip_is_refused(server):
    (server.folder / "real.tar").touch()
    (server.folder / "link.tar").symlink_to("real.tar")
    server.client("backup", "link.tar")
    assert (server.folder / "link.tar").is_symlink() and (server.folder / "real.tar").stat().st_size > 0
    assert "| gzip >" in server.client("backup", "b.tar.gz", check=False).stderr

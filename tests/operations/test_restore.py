"""nodeyard restore: what it takes, and what it refuses."""

import gzip
import io
import re
import tarfile

import pytest

from harness import Server, eventually, nodeyard
from harness.driving import running
from harness.folders import contents, serve_briefly

VALUES = [f"message {number}" for number in range(2000)]
SETTINGS = "settings.version = 1\n"


@pytest.fixture(scope="module")
def backup(tmp_path_factory):
    """The bytes of a backup with the log `src` and a plugin's settings."""
    server = Server(tmp_path_factory.mktemp("original"))
    try:
        (server.plugins / "mine.toml").write_text(SETTINGS)
        server.start().ingest("src", VALUES)
        return server.http.get("/v1/backup").raise_for_status().content
    finally:
        server.close()


@pytest.fixture
def target(make_server):
    return make_server("target")


def restore(server, archive, *flags):
    (server.folder / "backup").write_bytes(archive)
    return nodeyard("restore", "backup", *flags, cwd=server.folder, check=False)


def foreign_tar(_):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("data/format"))
    return packed.getvalue()


def before_last_member(backup):
    with tarfile.open(fileobj=io.BytesIO(backup)) as archive:
        return backup[: archive.getmembers()[-1].offset]


SPOILT = {
    "empty": (lambda _: b"", "not a file that `nodeyard backup` wrote"),
    "text": (lambda _: b"hello\n" * 1000, "not a file that `nodeyard backup` wrote"),
    "another tar": (foreign_tar, "not a file that `nodeyard backup` wrote"),
    "cut in a file": (lambda backup: backup[: len(backup) // 2], "cut short"),
    "cut between files": (before_last_member, "cut short"),
    "gzipped and cut": (lambda backup: (packed := gzip.compress(backup))[: len(packed) // 2], "cut short"),
    "a changed message": (lambda backup: backup.replace(b"message 1000", b"massage 1000"), "damaged"),
    "a changed plugin": (lambda backup: backup.replace(b"version = 1", b"version = 2"), "damaged"),
    "a newer format": (lambda backup: re.sub(rb'"format":\d', b'"format":9', backup, count=1), "format 9"),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_backup_is_restored_gzipped_or_not_into_the_folders_that_are_named(backup, target, pack):
    done = restore(target, pack(backup), "--data", "new/data", "--plugins", "new/plugins")
    assert done.returncode == 0 and done.stdout.startswith("Restored 1 log into new/data, as of 2")
    assert (target.folder / "new/plugins/mine.toml").read_text() == SETTINGS
    assert target.start("--data", "new/data").values("src") == VALUES


@pytest.mark.parametrize("case", SPOILT)
def test_what_is_not_a_whole_backup_is_refused_and_leaves_nothing(backup, target, case):
    spoil, cause = SPOILT[case]
    refused = restore(target, spoil(backup))
    assert refused.returncode == 1 and "nothing was restored" in refused.stderr and cause in refused.stderr
    assert list(target.data.glob("*")) == list(target.plugins.glob("*")) == []
    assert restore(target, backup).returncode == 0


def test_a_folder_that_is_in_use_or_not_empty_is_left_alone(backup, target):
    target.start().ingest("mine", [1])
    refused = restore(target, backup)
    assert refused.returncode == 1 and "in use" in refused.stderr
    target.stop()
    before = contents(target.data)
    refused = restore(target, backup)
    assert refused.returncode == 1 and "not empty" in refused.stderr
    assert contents(target.data) == before and list(target.plugins.iterdir()) == []


def test_a_plugin_file_that_is_there_already_is_kept_with_a_warning(backup, target):
    (target.plugins / "mine.toml").write_text("settings.version = 2\n")
    done = restore(target, backup)
    assert done.returncode == 0 and "mine.toml differs" in done.stderr
    assert (target.plugins / "mine.toml").read_text() == "settings.version = 2\n"


def test_no_server_starts_on_a_restore_that_was_killed_and_it_can_be_run_again(backup, target):
    with running("restore", "-", "--data", target.data, "--plugins", target.plugins) as process:
        process.stdin.buffer.write(before_last_member(backup))
        process.stdin.flush()
        eventually((target.data / "logs/src.log/p0/0.log").exists)
    refused = serve_briefly(target)
    assert refused.returncode == 1 and "has not finished" in refused.stderr
    assert restore(target, backup).returncode == 0
    assert target.start().values("src") == VALUES


def test_a_backup_that_was_unpacked_by_hand_does_not_start(target, backup):
    with tarfile.open(fileobj=io.BytesIO(backup)) as archive:
        archive.extractall(target.folder)
    assert "unpacked here by hand" in serve_briefly(target).stderr
    assert "it is not empty" in restore(target, backup).stderr


def test_only_the_owner_can_read_restored_settings(target, backup):
    assert restore(target, backup).returncode == 0
    assert (target.plugins / "mine.toml").stat().st_mode & 0o077 == 0

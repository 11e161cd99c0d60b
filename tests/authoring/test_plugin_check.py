"""`nodeyard plugin check`, against guests that break each rule."""

import json
import shutil

import pytest

from harness import GUESTS, ROOT, nodeyard
from harness.guests import UNRULY, assemble, config

LOADS = "it loads, and its manifest is valid"


def unruly(folder, **settings):
    (folder / "unruly.toml").write_text(config(**settings))
    return shutil.copy(UNRULY, folder)


def failures(*arguments):
    """The detail of each rule that fails."""
    done = nodeyard("plugin", "check", *arguments, "--json", check=False)
    report = json.loads(done.stdout)
    failed = [check for check in report["checks"] if check["status"] == "failed"]
    assert (done.returncode, report["ok"], report["failed"]) == (1 if failed else 0, not failed, len(failed))
    return {check["rule"]: check["detail"] for check in failed}


def write_case(folder, **parts):
    for extension, text in parts.items():
        (folder / f"mine.{extension.rstrip('_')}").write_text(text)


def test_a_sound_guest_passes_and_its_grants_are_named(tmp_path):
    printed = nodeyard("plugin", "check", unruly(tmp_path)).stdout
    assert "Unruly\n  ok    starts\n" in printed
    assert "http (wasi:http/outgoing-handler)" in printed
    assert printed.endswith(" passed, 0 failed, 0 skipped\n")


def test_a_failure_is_shown_with_its_cause_and_message(tmp_path):
    done = nodeyard("plugin", "check", unruly(tmp_path, breaks="types"), check=False)
    assert done.returncode == 1
    assert "  FAIL  takes every message type\n" in done.stdout
    assert "a PING" in done.stdout and "on the message [4," in done.stdout


@pytest.mark.parametrize(
    ("flaw", "rule", "cause"),
    [
        ("manifest", LOADS, "not a name"),
        ("init", "starts", "init refuses"),
        ("empty", "takes an empty batch", "an empty batch"),
        ("large", "takes a large batch", "a large batch"),
        ("non-ascii", "takes text that is not ASCII", "not ASCII"),
        ("types", "takes every message type", "a PING"),
        ("split", "results do not depend on where batches split", "when the batch is split"),
        ("restart", "results do not depend on restarts", "keep what must last in state"),
        ("verb", "the verb do answers", "no answer"),
        ("topology", "the topology loads", "Nope"),
    ],
)
def test_each_flaw_fails_its_own_rule_only(tmp_path, flaw, rule, cause):
    failed = failures(unruly(tmp_path, breaks=flaw))
    assert list(failed) == [rule]
    assert cause in failed[rule]


def test_invalid_output_fails(tmp_path):
    assert "takes an empty batch" in failures(unruly(tmp_path, breaks="output"))


def test_a_class_that_depends_on_chance_is_not_compared(tmp_path):
    printed = nodeyard("plugin", "check", unruly(tmp_path, breaks="split", deterministic=False)).stdout
    assert printed.endswith("0 failed, 2 skipped\n")


@pytest.mark.parametrize(
    ("wat", "causes"),
    [
        (None, ["not WebAssembly"]),
        ("(module)", ["core WebAssembly module", "wasm-tools component new"]),
        ("(component)", ["exports nothing"]),
        ('(component (import "nodeyard:plugin/state@9.0.0" (instance)))', ["@9.0.0", "@0.1.0"]),
        ('(component (import "some:other/thing" (instance (export "f" (func)))))', ["some:other/thing"]),
    ],
    ids=["junk", "core-module", "no-role", "wit-version", "unknown-import"],
)
def test_what_cannot_load_is_told_why(tmp_path, wat, causes):
    (tmp_path / "odd.wasm").write_bytes(assemble(wat) if wat else b"junk")
    detail = failures(tmp_path / "odd.wasm")[LOADS]
    assert all(cause in detail for cause in causes), detail


@pytest.mark.parametrize(
    ("expected", "cause"),
    [
        ('{ "id": 1.0 }\r\n\r\n', None),
        ('{"id":2}\n', 'mine.out line 1\nexpected {"id":2}\nbut got  {"id":1}'),
        ("", "after the end of mine.out"),
        ('{"id":1}\n{"id":1}\n', "but got  nothing"),
    ],
)
def test_a_case_is_compared_by_value(tmp_path, expected, cause):
    write_case(tmp_path, node="Dedupe id", in_='{"id":1}\n{"id":1}\n', out=expected)
    failed = failures(GUESTS / "dedupe.wasm", "--cases", tmp_path)
    assert cause in failed["mine"] if cause else not failed


def test_a_case_that_lacks_a_file_fails(tmp_path):
    write_case(tmp_path, node="Dedupe id", in_="{}\n")
    assert "mine.out" in failures(GUESTS / "dedupe.wasm", "--cases", tmp_path)["mine"]


def test_arguments_can_be_given():
    assert "seconds" in failures(GUESTS / "dedupe.wasm", "--node", "Dedupe id 0")["starts"]


def test_the_dedupe_example_passes_with_its_cases():
    done = nodeyard("plugin", "check", GUESTS / "dedupe.wasm", "--cases", ROOT / "examples/dedupe/cases")
    assert "cases\n  ok    webhooks\n" in done.stdout

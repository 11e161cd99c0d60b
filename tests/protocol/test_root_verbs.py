import json
import re

import pytest

from harness import Message, chain, command, eventually
from harness.driving import commands, last_payload, rows
from harness.wire import BYTESTREAM

VERBS = "make_node connect_node disconnect_node set_sink remove_node list_nodes dump_node dump_config dump_metadata"
VERBS = f"{VERBS} stats debug_state uptime pwd log dmesg reply_to help give_up".split()
ALIASES = ["make", "connect", "disconnect", "remove", "rm", "ls", "dump"]
GRAPH = ["make_node Tee n-tee", "make_node Grep n-grep 'a b'", "make_node Null n-end"]
GRAPH += ["connect_node n-tee n-grep", "connect_node n-tee n-end", "connect_node n-grep n-end"]
DATA = Message(BYTESTREAM, to="n-tee", value="a b\n")


@pytest.fixture
def after(shared):
    """The last payload, when statements are run on GRAPH."""
    return lambda *statements: last_payload(shared, *GRAPH, *statements)


@pytest.mark.parametrize("verb", ["make_node", "make"])
def test_make_node_makes_or_replaces_a_node_whose_sink_is_the_interpreter(after, verb):
    assert after(f"{verb} Node new") == "ok"
    node = after(f"{verb} Node n-grep", "dump_metadata")["n-grep"]
    assert (node["class"], node["sink"], node["arguments"]) == ("Node", "_command_interpreter", "")


@pytest.mark.parametrize("verb", ["connect_node", "connect"])
def test_connect_node_replaces_a_target_but_adds_to_a_tee(after, verb):
    assert after(f"{verb} n-grep n-tee") == "ok"
    nodes = after(f"{verb} n-grep elsewhere", f"{verb} n-tee third", f"{verb} n-tee third", "dump_metadata")
    assert (nodes["n-grep"]["target"], nodes["n-tee"]["target"]) == ("elsewhere", ["n-grep", "n-end", "third"])


@pytest.mark.parametrize("verb", ["disconnect_node", "disconnect"])
def test_disconnect_node_takes_a_target_away(after, verb):
    assert after(f"{verb} n-grep") == "ok"
    nodes = after(f"{verb} n-grep", f"{verb} n-tee n-grep", "dump_metadata")
    assert (nodes["n-grep"]["target"], nodes["n-tee"]["target"]) == ("", ["n-end"])


def test_the_default_target_is_the_caller(shared):
    connect, disconnect = (command("", verb, "n-tee", sender="me") for verb in ("connect", "disconnect"))
    replies = shared.send(*commands(*GRAPH, connect, DATA, disconnect, DATA))
    assert [(reply.to, reply.value) for reply in replies if reply.type == BYTESTREAM] == [("me", "a b\n")]


def test_set_sink_takes_all_that_a_node_emits(after):
    nodes = after("make Null catcher", "set_sink n-tee catcher", DATA, "dump_metadata")
    assert (nodes["n-tee"]["sink"], nodes["catcher"]["counter"], nodes["n-end"]["counter"]) == ("catcher", 2, 0)


@pytest.mark.parametrize("verb", ["remove_node", "remove", "rm"])
def test_remove_node_takes_names_or_a_pattern(after, verb):
    assert after(f"{verb} n-grep n-end").splitlines() == ["removed n-grep", "removed n-end"]
    assert after(f"{verb} -a n-(tee|end)", "ls ^n-") == "n-grep"


def test_a_pattern_spares_the_scaffolding(after):
    assert {"_router", "_command_interpreter", "_http"} <= set(after("rm -a .*", "ls -a").split())


@pytest.mark.parametrize("verb", ["list_nodes", "ls"])
def test_list_nodes_gives_sorted_names(after, verb):
    assert after(f"{verb} ^n-") == "n-end\nn-grep\nn-tee"
    assert after(f"{verb} n-tee n-end") == "n-end\nn-tee"
    assert "_router" not in after(verb).split() and "_router" in after(f"{verb} -a").split()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-c", {"COUNT": "1"}),
        ("-s", {"SINK": "_command_interpreter"}),
        ("-t", {"TARGET": "n-end"}),
        ("-l", {"COUNT": "1", "TARGET": "n-end"}),
        ("-c -t", {"COUNT": "1", "TARGET": "n-end"}),
    ],
)
def test_the_flags_of_list_nodes_add_columns(after, flags, expected):
    heading, row = rows(after(DATA, f"ls {flags} n-grep"))
    assert dict(zip(heading, row, strict=True)) == {"NAME": "n-grep"} | expected


@pytest.mark.parametrize("verb", ["dump_node", "dump"])
def test_dump_node_gives_the_class_and_pretty_json(after, verb):
    kind, shown = after(f"{verb} n-grep").split(" ", 1)
    assert (kind, json.loads(shown)["target"]) == ("Grep", "n-end") and "\n" in shown
    assert json.loads(after(DATA, f"{verb} n-grep counter").split(" ", 1)[1]) == {"counter": 1}


def test_dump_metadata_has_nine_fields_and_no_config_nodes(after):
    nodes = after("make Topic out events", DATA, "dump_metadata")
    fields = {"class", "counter", "sink", "target", "debug_state", "arguments", "lgst_msg", "bytes_read"}
    assert all(node.keys() == fields | {"bytes_written"} for node in nodes.values())
    assert not [name for name in nodes if name.endswith(":config")]
    assert (nodes["n-end"]["counter"], nodes["out"]["arguments"]) == (2, "events") and nodes["n-end"]["lgst_msg"] > 0


def test_dump_config_gives_statements_that_rebuild_the_graph(shared, after):
    script = after("set_sink n-grep n-end", "dump_config")
    assert last_payload(shared, *script.splitlines(), "ls -st") == after("set_sink n-grep n-end", "ls -st")


def test_stats_is_a_table_of_counts(after):
    heading, row = rows(after(DATA, "stats end$"))
    assert (heading, row[:2]) == (["NAME", "COUNT", "LGST_MSG", "READ", "WRITTEN"], ["n-end", "2"])
    assert "_router" not in after("stats") and "_router" in after("stats -a")


def test_debug_state_sets_or_toggles(after):
    def level(*statements, node="n-grep"):
        return after(*statements, "dump_metadata")[node]["debug_state"]

    assert level("debug_state n-grep") == 1
    assert level("debug_state n-grep 3") == 3
    assert level("debug_state n-grep 3", "debug_state n-grep") == 0
    assert level("debug_state", node="_command_interpreter") == 1


def test_a_traced_node_logs_what_it_takes(shared, name):
    shared.save(name, chain(name, sink=f"{name}-out") + "debug_state out 1")
    shared.ingest(name, "a traced line")
    eventually(lambda: "a traced line" in shared.call(f"{name}.p0", "dmesg"))


def test_uptime_and_pwd_say_how_long_and_where(shared):
    assert re.search(r"up .*\d", shared.call("", "uptime"))
    assert "_http/me" in last_payload(shared, command("", "pwd", sender="me"))


def test_log_has_no_reply_and_dmesg_keeps_the_last_hundred_lines(shared):
    assert shared.send(*commands(*(f"log it's line {number}" for number in range(120)))) == []
    lines = shared.call("", "dmesg").splitlines()
    assert [line.split("it's line ")[1] for line in lines] == [str(number) for number in range(20, 120)]
    assert "it's line 0" in shared.output()


def test_reply_to_sends_the_reply_elsewhere(shared, name):
    replies = shared.send(*commands(f"make Topic out {name}", "reply_to out ls ^out"))
    assert len(replies) == 1
    assert shared.values(name) == [{"name": "ls", "payload": "out"}]


def test_help_lists_and_explains_verbs_and_classes(shared):
    assert [row[0] for row in rows(shared.call("", "help"))] == sorted(VERBS)
    assert all(verb in shared.call("", "help", verb) for verb in VERBS + ALIASES)
    assert "FIELD OP VALUE" in shared.call("", "help", "Where")
    assert "GET_LAG" in shared.call("", "help", "Consumer")


def test_completion_gives_bare_sorted_candidates(after):
    assert after(command("", "help", key="completion")).split("\n") == sorted(VERBS + ALIASES)
    names = after(command("", "ls", "-l", key="completion")).split("\n")
    assert names == sorted(names) and {"_router", "n-tee", "topologies"} <= set(names)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("make_node Node", "usage"),
        ("make_node Consumr c", 'did you mean "Consumer"'),
        ("make_node Node a/b", "a/b"),
        ("make_node Node _router", "_router"),
        ("make_node Node a:config", "a:config"),
        ("make_node Grep g 'open", "never closed"),
        ("connect_node", "usage"),
        ("connect_node n-gerp n-end", 'did you mean "n-grep"'),
        ("connect_node n-end n-tee", "no target"),
        ("disconnect_node", "usage"),
        ("disconnect_node absent", "absent"),
        ("set_sink n-tee", "usage"),
        ("set_sink n-tee absent", "absent"),
        ("set_sink absent n-tee", "absent"),
        ("remove_node", "usage"),
        ("remove_node n-tee absent", "absent"),
        ("remove_node _router", "_router"),
        ("remove_node _command_interpreter", "_command_interpreter"),
        ("remove_node -a (", "regular expression"),
        ("list_nodes -z", "-z"),
        ("list_nodes (", "regular expression"),
        ("dump_node", "usage"),
        ("dump_node absent", "absent"),
        ("dump_node n-tee colour", "colour"),
        ("dump_config extra", "usage"),
        ("dump_metadata extra", "usage"),
        ("stats (", "regular expression"),
        ("debug_state absent", "absent"),
        ("debug_state n-tee high", "high"),
        ("uptime extra", "usage"),
        ("dmesg extra", "usage"),
        ("reply_to n-end", "usage"),
        ("help uptiem", 'did you mean "uptime"'),
    ],
)
def test_a_misused_verb_names_the_cause_and_changes_nothing(shared, after, statement, cause):
    *_, error, config = shared.send(*commands(*GRAPH, statement, "dump_config"))
    assert (error.type, error.value["name"]) == (40, statement.split()[0])
    assert cause in error.value["payload"] and error.value["code"]
    assert config.value["payload"] == after("dump_config")

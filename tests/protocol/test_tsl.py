import pytest

from harness import chain, eventually
from harness.driving import save_failure, topologies
from harness.wire import BYTESTREAM, EOF, INFO


def sent_by(server, name, script, count):
    """What a script sends to its node `out`."""
    server.save(name, f"make_node Topic out {name}\n{script}")
    return server.values(name, count)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("tell out a; tell out b;;\n\n  tell   out\tc", ["a", "b", "c"]),
        ("# tell out no; tell out no\ntell out a # it's a comment\ntell out b#c", ["a", "b#c"]),
        ("tell out a \\\n   b", ["a b"]),
        ("tell out 'a  ; b' \"c # d\" `e 'f'`", ["a  ; b c # d e 'f'"]),
        ("var x = 1\ntell out <x> \"<x>\" `<x>` '<x>' a<x>b", ["1 1 1 <x> a1b"]),
        ("var x=a\nvar x = <x> b\ntell out <x>", ["a b"]),
        ("var x = 'a; tell out <y>'\ntell out <x>", ["a; tell out <y>"]),
        ("tell out a < b <= c > d >= e", ["a < b <= c > d >= e"]),
        (r"tell out '\d+\.\n'", [r"\d+\.\n"]),
        ("tell out <config:num_partitions> <config:segment_size>", ["1 67108864"]),
        ("tell out <config:num_segments> <config:max_lifespan>", ["4 86400"]),
        ("cd out\ntell '' a\ncd ..\ntell out b\ncd out\ncd /\ntell out c", ["a", "b", "c"]),
        ("cmd '' make Node n; command '' connect n out; command_node out:config allow_large_writes; tell n a", ["a"]),
    ],
)
def test_statements_quotes_and_variables(shared, name, script, expected):
    assert sent_by(shared, name, script, len(expected)) == expected


def test_each_shell_word_sends_its_kind_of_message(shared, name):
    sent_by(shared, name, "tell_node out a; tell out b; send_node out c; send out d; send_eof out; ping; pwd", 5)
    expected = [(INFO, "a"), (INFO, "b"), (BYTESTREAM, "c\n"), (BYTESTREAM, "d\n"), (EOF, "")]
    assert [(message.type, message.value) for message in shared.messages(name)] == expected


def test_each_worker_has_its_own_partition_and_topology(shared, name):
    script = "var num_partitions = 2\nvar stale_timeout = 90\ntell out <topology>.<partition>\necho I am <partition>"
    assert sorted(sent_by(shared, name, script, 2)) == [f"{name}.0", f"{name}.1"]
    assert "I am 1" in shared.call(f"{name}.p1", "dmesg")
    assert topologies(shared)[name]["frontmatter"] == {"num_partitions": "2", "stale_timeout": "90"}


def test_a_script_in_the_style_of_newspack_nodes_runs_unchanged(server):
    script = """
        var num_partitions = 2;
        make_node Consumer firehose:consumer <config:logs_dir>/firehose.log <partition> \\
            <config:offsets_dir>/firehose.p<partition>
        make_node Tee firehose:tee
        make_node Partition copy:partition <config:logs_dir>/copy.log <partition> \\
            <config:segment_size> <config:num_segments> <config:max_lifespan>
        cmd copy:partition:config allow_large_writes
        connect_node firehose:consumer firehose:tee
        connect_node firehose:tee copy:partition
    """
    server.save("firehose-workers", script)
    server.ingest("firehose", [1, 2, 3, 4])
    assert server.values("copy", 4) == server.values("firehose")


def test_include_takes_in_another_topology_and_follows_its_changes(server):
    server.save("base", "var autostart = false\nvar greeting = hello")
    server.save("flow", "include base\nvar autostart = true\nmake_node Topic out said\ntell out <greeting>")
    assert server.values("said", 1) == ["hello"]
    assert server.save("base", "var autostart = false\nvar greeting = hi")["restarted_fleets"] == ["flow"]
    assert server.values("said", 2) == ["hello", "hi"]
    assert "cycle" in save_failure(server, "base", "include flow")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("make_node Consumr in src", 'did you mean "Consumer"'),
        ("make_nod Node n", 'did you mean "make_node"'),
        ("connect_node first frist", 'did you mean "first"'),
        ("connect_node frist first", 'did you mean "first"'),
        ("cmd frist:config pause", "frist"),
        ("cmd first:config pause", "unknown command: pause"),
        ("echo <nothing>", "<nothing>"),
        ("echo <config:nothing>", "<config:nothing>"),
        ("echo 'open\necho more", "never closed"),
        ("echo \\", "\\"),
        ("include absent", "absent"),
        ("include broken", "cycle"),
        ("var x", "usage"),
        ("var partition = 1", "partition"),
        ("var num_partitions = 0", "num_partitions"),
        ("var num_partitions = 257", "256"),
        ("var num_partitions = many", "many"),
        ("var stale_timeout = -1", "stale_timeout"),
        ("var autostart = perhaps", "perhaps"),
        ("tell_node", "usage"),
        ("request_node first", "usage"),
    ],
)
def test_an_error_names_the_line_and_the_cause(shared, statement, cause):
    error = save_failure(shared, "broken", f"# a comment\nmake_node Node \\\n first\n{statement}")
    assert "broken.tsl line 4" in error and cause in error
    assert "broken" not in topologies(shared)


def test_dump_config_saved_as_a_script_gives_the_same_graph(server):
    script = chain("src", "Grep tag '<b> x; #y'", 'Grep quotes `it\'s "so"|<=`', "Tee tee", sink="dst")
    server.save("original", script + "make_node Where small n < 5; make_node Null end; set_sink small end")
    server.call("original.p0", "connect_node", "tee small")
    dumped = server.call("original.p0", "dump_config")
    server.save("replay", dumped.replace("dst", "replayed"))
    assert server.call("replay.p0", "dump_config") == dumped.replace("dst", "replayed")
    server.ingest("src", '<b> x; #y\n<b> x; #y it\'s "so"\n')
    assert server.values("replayed", 1) == server.values("dst", 1) == ['<b> x; #y it\'s "so"\n']


def test_dump_config_keeps_the_number_of_workers_whatever_the_servers_default(make_server):
    server = make_server().start("--partitions", "2")
    server.save("original", chain("src", sink="dst", partitions=1))
    server.save("replay", server.call("original.p0", "dump_config"))
    eventually(lambda: "replay.p0" in server.workers())
    assert "replay.p1" not in server.workers()


def test_a_wiring_cycle_is_cut_and_the_worker_goes_on(shared, name):
    cycle = "make_node Tee a; make_node Tee b; connect a b; connect b a; connect a a; connect b b; connect tee a"
    shared.save(name, chain(name, "Tee tee", sink=f"{name}-out") + cycle)
    for count in (1, 2):
        shared.ingest(name, [count])
        assert shared.values(f"{name}-out", count)[-1] == count
    assert "cycle" in shared.call(f"{name}.p0", "dmesg")


def test_a_loop_through_a_log_ends_when_from_has_grown_too_long(shared, name):
    reader = "r" * 99
    shared.save(name, f"make_node Consumer {reader} {name}; make_node Topic out {name}; connect {reader} out")
    shared.ingest(name, ["round"])
    eventually(lambda: "1024" in shared.call(f"{name}.p0", "dmesg"))
    assert shared.values(name) == ["round"] * 11

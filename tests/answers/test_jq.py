"""`Jq` against the system's jq, on what people write for logs."""

import json
import subprocess

import pytest

from harness import nodeyard

EVENTS = [
    {
        "time": "2025-03-07T09:00:01Z",
        "ts": 1741338001,
        "ms": 2500,
        "level": "Error",
        "message": 'user Zoë Müller <zoe@example.org> said "hi", id=42 took=1.5s',
        "path": "/api/v1/orders/17?x=1&y=a b",
        "tags": ["b", "a", "b"],
        "user": {"name": "Zoë", "id": 7, "token": None},
        "request": {"headers": {"Cookie": "c", "Host": "h"}, "body": '{"k":[1,2]}'},
        "items": [{"sku": "x", "n": 2, "price": 1.25}, {"sku": "y", "n": 0}, {"sku": "x", "n": 1, "price": 3}],
        "values": ["5", "", "2025-03-07", "192.0.2.1", "1e3", "007", "-0.5", "0x10", "12abc"],
        "pairs": [{"name": "env", "value": "prod"}, {"key": "k", "value": False}],
    },
    {"message": "", "level": None, "ms": 0, "tags": [], "items": [], "user": "anonymous"},
    {},
]

FILTERS = r"""
.user.name
.user.name?
.user.name // "nobody"
.tags[1], .tags[-1], .tags[9], .tags[1:], .message[5:8]
.tags[]?
[.items[]? | select(.n > 0) | .sku]
[..|numbers]
[paths], [leaf_paths], [paths(type == "number")]
getpath(["request", "headers", "Host"]), getpath(["a", "b"])
{level, name: .user.name?, "n": (.tags | length), (.level // "none"): 1}
has("user"), (.tags | has(0)), keys, keys_unsorted
. as {user: $user, tags: [$first]} | [$user, $first]
.geo.country = "NL"
.a[2].b = 1
.count += 1 | .ms /= 1000 | .level //= "info"
.user.id |= tostring
.tags[]? |= ascii_upcase
.missing[]? |= 1
(.items[]? | select(.n == 0) | .sku) = "none"
(.gone | select(. != null)) |= 1
.geo.ip |= values
(.a, .b) = (1, 2)
(.. | strings) |= length
.tags[1:] = ["z"]
.tags += ["c"] | .tags -= ["b"]
setpath(["x", 0]; 1)
. + {level: "x"}, . * {request: {headers: {New: 1}}}
with_entries(select(.value != null) | .key |= ascii_upcase)
map_values(type)
walk(if type == "object" then del(.token, .Cookie) else . end)
del(.request.headers.Cookie)
del(.tags[0, 1])
del(.items[]? | select(.sku == "x"))
del(.. | nulls)
del(.ts, .nothing, .tags[1:])
delpaths([["user"], ["a", "b"]])
.pairs | from_entries
.request | to_entries
[tostream] | ., fromstream(.[])
.time | fromdate
.ts | todate, (. + 0.5 | todate), gmtime, (gmtime | mktime)
.ts | strftime("%Y-%m-%d %H:%M:%S %j %a %b %e %Z %c"), (. / 60 | floor * 60 | todate)
4102444800 | todate | ., fromdate
"07/Mar/2025:10:00:01 +0100" | strptime("%d/%b/%Y:%H:%M:%S %z") | mktime
"2025-03-07" | strptime("%Y-%m-%d") | ., mktime
"Mar  7 10:00:01" | strptime("%b %e %H:%M:%S")[1:6]
"Fri, 07 Mar 2025 09:00:01 GMT" | strptime("%a, %d %b %Y %H:%M:%S %Z") | mktime
"2025-03-07 09:00:01" | strptime("%F %T") | todate
"2025-03-07T09:00:01+01:00", "2025-03-07T09:00:01Z" | strptime("%Y-%m-%dT%H:%M:%S%z") | mktime
"7 March 2025" | strptime("%d %b %Y") | mktime
1741338001.5 | (gmtime | mktime), strftime("%r")
.message | test("ZOË"; "i"), test("^user"), test("id=\\d+$"), test("i d"; "x")
.message | [scan("\\w+")], [scan("(\\w+)=(\\S+)")]
.message | capture("<(?<name>[^@]+)@(?<domain>[^>]+)>(?<missing>!)?")
.message | [match("M.ller|said"; "g") | [.offset, .length, .string]]
.message | [match("(?<=id=)\\d+(?= )").string], test("(l)\\1")
.message | sub("(?<n>\\d+)"; "<\(.n)>"), gsub("\\s+"; "_"), gsub("[aeiou]"; "")
.path | gsub("/\\d+"; "/:id"), split("?")[0], [splits("[/?&]")], ltrimstr("/api"), rtrimstr("b")
.level | ltrimstr("E"), ascii_downcase
.message | startswith("user"), endswith("s"), contains("said"), length, utf8bytelength, split(", ")
.path | index("/"), rindex("/"), indices("/")
[.level, .ms, .message, true, null] | @csv, @tsv, @sh, @json, @text, join("|")
.message | @base64, (@base64 | @base64d), tojson
.path | @uri
@uri "https://example.org/?q=\(.path)"
"<a & \"b\">" | @html
"eyJhIjoxfQ" | @base64d | fromjson
"\(.ms / 1000) s, \(.ms / 3), \(.ms * 1e20), \(.ms / 1e9), \(.user)"
.values | map(tonumber? // .)
.request.body | fromjson | .k
"1 2" | fromjson
.ms % 7, -.ms, (.ms / 1000 | floor, round, ceil, sqrt)
1 / .ms
.tags | unique, sort, reverse, min, max, add, length, first, last, index("a"), any(. == "a"), all
.items | group_by(.sku) | map({sku: .[0].sku, n: (map(.n) | add)})
.items | sort_by(.n), unique_by(.sku), min_by(.n), max_by(.price), INDEX(.sku)
reduce .items[]? as $item ({}; .[$item.sku] += $item.n)
[foreach .items[]? as $item (0; . + $item.n)]
[foreach .items[]? as $item (0; . + ($item.n | select(. > 0)); [$item.sku, .])]
reduce .items[]? as $item (0; . + ($item.n | select(. > 0)))
.level | IN("Error", "Warn"), inside("An Error")
[limit(2; .tags[]?)], [first(.tags[]?)], isempty(.tags[]?)
[[1, [2]], 3] | flatten, flatten(1)
[(1, 2) + (10, 20)], ["\(1, 2)-\(3, 4)"]
if .ms > 1000 then "slow" elif .ms then "quick" else empty end
try error("stop") catch ., try (.user.name + 1 | error) catch type
.user | type, tostring, tojson, not
""".strip().split("\n")


def of_jq(program, event):
    """The results, or None after an error."""
    done = subprocess.run(["jq", "-c", program], input=json.dumps(event), capture_output=True, text=True)
    assert done.returncode in (0, 5), done.stderr
    return None if done.returncode else [json.loads(line) for line in done.stdout.splitlines()]


def of_nodeyard(program, text):
    """The results for each line."""
    done = nodeyard("pipe", "--packed", "--format", "ndjson", "--", "Jq", program, stdin=text, check=False)
    assert "invalid jq filter" not in done.stderr
    results = {line: [] for line in range(1, text.count("\n") + 1)}
    for kind, _, _, _, line, _, value in map(json.loads, done.stdout.splitlines()):
        results[int(line)].append(value.removesuffix("\n") if kind == 1 else value)
    return [None if f"line {line} is rejected" in done.stderr else found for line, found in results.items()]


@pytest.mark.parametrize("program", FILTERS)
def test_it_gives_what_jq_gives(program):
    text = "".join(json.dumps(event) + "\n" for event in EVENTS)
    assert of_nodeyard(program, text) == [of_jq(program, event) for event in EVENTS]


@pytest.mark.parametrize(
    ("program", "written", "expected"),
    [
        (
            ".id + 1, .id / 3, (.id | floor)",
            '{"id": 9007199254740993}',
            "9007199254740994\n3002399751580331\n9007199254740993\n",
        ),
        (". + {c: 1}", '{"b": 1.10, "a": 1e1000}', '{"b":1.10,"a":1e1000,"c":1}\n'),
        (".a", r'{"a": "x\ud800\n\u00e9"}', "x\ufffd\né\n"),
        (".a | fromdate", '{"a": "2025-03-07T10:00:01.5+01:00"}', "1741338001.5\n"),
        ('.a | index("b")', '{"a": "éb"}', "1\n"),
        ("pick(.a.b), (.c | trim)", '{"a": {"b": 1, "x": 2}, "c": " c "}', '{"a":{"b":1}}\nc\n'),
    ],
)
def test_where_it_is_more_exact_or_newer_than_some_versions_of_jq(program, written, expected):
    assert nodeyard("pipe", "--format", "ndjson", "Jq", program, stdin=written).stdout == expected


@pytest.mark.parametrize(
    "program",
    [
        ".[] |= . + 1",
        "del(.[] | select(. % 2 == 0))",
        "reduce .[] as $n ({}; .[$n | tostring] += [$n])",
        "map(tostring) | add",
    ],
)
def test_a_large_array_is_not_copied_for_each_element(program):
    # With a copy for each, this would take many times a guest's time limit.
    done = nodeyard(
        "pipe", "--format", "ndjson", "Jq", f"{program} | length > 0", stdin=json.dumps(list(range(100_000)))
    )
    assert done.stdout == "true\n"

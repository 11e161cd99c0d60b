import assert from "node:assert/strict";
import { test } from "node:test";

import { Message } from "../src/lib/message.js";

const NESTED = {
  "log.origin": { "file.name": 1 },
  a: { b: { x: 2 }, "b.c": 3, n: null },
  "a.b": { c: 4, d: 5 },
  tags: ["x", { "y.z": 6 }],
  "07": 7,
  word: "abc",
  "p.q": null,
  p: { q: 8 },
  "": { "": 9 },
};
const FOUND = {
  "log.origin.file.name": 1,
  "a.b.c": 3,
  "a.b.d": 5,
  "a.b.x": 2,
  "a.n": null,
  "p.q": null,
  "tags.0": "x",
  "tags.1.y.z": 6,
  "07": 7,
  ".": 9,
};
const ABSENT = [
  "log",
  "a.n.x",
  "tags.2",
  "tags.01",
  "tags.-1",
  "tags.-0",
  "tags.+1",
  "tags.",
  "tags.१",
  "tags.length",
  "word.0",
  "word.length",
  "constructor",
  "a.__proto__",
];
/** JSON as it is written, and its key. */
const GROUP_KEYS = [
  ["1", "1"],
  ["1.0", "1"],
  ["10e-1", "1"],
  ['"1"', "1"],
  ['"1.0"', "1.0"],
  ["-0.0", "0"],
  ["0e99999999999", "0"],
  ["-12.50", "-12.5"],
  ["1E+020", "100000000000000000000"],
  ["1e21", "1e21"],
  ["1000000000000000000000", "1e21"],
  ["1e-21", "0.000000000000000000001"],
  ["1.5e-22", "15e-23"],
  ["18446744073709551617", "18446744073709551617"],
  ["0.10000000000000000001", "0.10000000000000000001"],
  ["1.0e2147483647", "1e2147483647"],
  ["1.0e2147483648", "1.0e2147483648"],
  ["null", "null"],
  ['""', ""],
  [String.raw`"\u00e9\ud83d\ude00"`, "é😀"],
  [String.raw`"\n\ud800"`, String.raw`\n\ud800`],
  [String.raw`"\\ud800"`, String.raw`\ud800`],
  [String.raw`[ 1.0, "\u0041\/\u001F]", [ ], { }, true ]`, String.raw`[1,"A/\u001f]",[],{},true]`],
  ['{"b": 1, "10": 2, "9": {"ab": 0, "a": 1e0}, "b": 3}', '{"10":2,"9":{"a":1,"ab":0},"b":3}'],
  [String.raw`{"😀": 1, "\ufb01": 2}`, '{"ﬁ":2,"😀":1}'],
  [String.raw`[1.0, "\udc00"]`, String.raw`[1.0, "\udc00"]`],
  [String.raw`{"\ud800": 1.0}`, String.raw`{"\ud800": 1.0}`],
];

const messageOf = (json) => new Message(`[16,0,"","","","",${json}]`);

test("a path is cut at each dot in turn, and a null counts as found", () => {
  const message = messageOf(JSON.stringify(NESTED));
  for (const [path, value] of Object.entries(FOUND)) {
    assert.deepEqual([message.field(path), message.groupKey(path)], [value, String(value)], path);
  }
});

test("only members and plain indexes are fields", () => {
  const message = messageOf(JSON.stringify(NESTED));
  for (const path of ABSENT)
    assert.deepEqual([message.field(path), message.groupKey(path)], [undefined, undefined], path);
  for (const json of ['"abc"', "null", "[]"]) {
    assert.deepEqual([messageOf(json).field("0"), messageOf(json).groupKey("0")], [undefined, undefined], json);
  }
});

test("equal values have one group key", () => {
  for (const [json, key] of GROUP_KEYS) assert.equal(messageOf(`{"v": ${json} }`).groupKey("v"), key, json);
});

test("a group key's field is the first of its name, past lookalikes", () => {
  const message = messageOf(String.raw` { "note": "\"a\": 1}", "deep": {"a": ["]"]}, "\u0061" : 2, "a": 3 }`);
  assert.equal(message.groupKey("a"), "2");
});

test("a path must be text", () => {
  assert.throws(() => messageOf("[1]").field(0), /path must be a string/);
});

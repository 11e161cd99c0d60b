import assert from "node:assert/strict";
import { test } from "node:test";

import { Failure, defineNode, defineService } from "../src/index.js";
import { parseArguments } from "../src/lib/arguments.js";
import { makeExports } from "../src/lib/component.js";
import { MemoryHost } from "../src/lib/memory-host.js";
import { testNode } from "../src/testing.js";

const fill = () => {};
const DECLARED = {
  n: { type: "integer" },
  shape: { type: "json", default: { a: 1 } },
  on: { type: "boolean", optional: true },
  rates: { type: "number", optional: true, repeated: true },
};

function exportsOf(module, origins = []) {
  const about = { version: "1", description: "", topologies: [], origins: JSON.stringify(origins) };
  return makeExports(module, new MemoryHost({}), about);
}

test("arguments arrive converted, with defaults", () => {
  assert.deepEqual(parseArguments(DECLARED, ["-1"]), { n: -1, shape: { a: 1 }, on: undefined, rates: [] });
  const all = parseArguments(DECLARED, ["+1", "null", "false", ".5", "1e3"]);
  assert.deepEqual(all, { n: 1, shape: null, on: false, rates: [0.5, 1000] });
});

for (const [declared, words, message] of [
  [DECLARED, [], "n is missing"],
  [DECLARED, ["9007199254740993"], 'n must be a whole number below 2^53, not "9007199254740993"'],
  [DECLARED, ["1", "{"], 'shape must be JSON, not "{"'],
  [{ size: { choices: ["s", "m"] } }, ["l"], 'size must be one of s m, not "l"'],
  [{}, ["x"], 'unexpected argument "x"'],
]) {
  test(`bad arguments say: ${message}`, () => {
    assert.throws(() => parseArguments(declared, words), { code: "bad_arguments", message });
  });
}

for (const [definition, message] of [
  [undefined, /must be declared with an object/],
  [{ name: "A" }, /node A: fill is missing/],
  [{ name: "A", fill, ontimer: fill }, /a property must be one of .*onTimer.*, not "ontimer"/],
  [{ name: "A", fill, arguments: [] }, /arguments must be of type object, not array/],
  [{ name: "A", fill, verbs: { go: { run: fill, arguments: { n: { type: "int" } } } } }, /verb go, argument n: type/],
]) {
  test(`a bad declaration says ${message}`, () => assert.throws(() => defineNode(definition), message));
}

test("a plugin is the nodes and services that its main module exports, each once", () => {
  const A = defineNode({ name: "A", fill, deterministic: false, arguments: DECLARED });
  const { node, service } = exportsOf({ A, default: A, other: 1, S: defineService({ name: "s", verbs: {} }) });
  const [described, ...others] = node.classes();
  assert.deepEqual([described.metadata, others], ['{"deterministic":false}', []]);
  assert.deepEqual(described.arguments.map((argument) => [argument.required, argument.default]).slice(0, 3), [
    [true, undefined],
    [false, '{"a":1}'],
    [false, undefined],
  ]);
  assert.deepEqual(service.services(), [{ name: "s", description: "", verbs: [] }]);
  assert.throws(() => exportsOf({ other: 1 }), /exports no node or service/);
});

const stack = "emit@bundle.js:1:3\ninner/<@bundle.js:2:30\nasync*fill@bundle.js:2:5\n@main.js:1:1\n";
for (const [thrown, code, message] of [
  [new Failure("no", { code: "refused" }), "refused", "no"],
  [
    Object.assign(new RangeError("far"), { stack }),
    "exception",
    "RangeError: far\n    at inner (a.js:8)\n    at fill (a.js:7)",
  ],
  ["text", "exception", 'uncaught "text"'],
  [1n, "exception", "uncaught bigint"],
]) {
  test(`throwing ${thrown} gives the host a failure`, async () => {
    const init = () => Promise.reject(thrown);
    const origins = [
      [],
      [
        [2, "a.js:7"],
        [20, "a.js:8"],
      ],
    ];
    const { node } = exportsOf({ A: defineNode({ name: "A", fill, init }) }, origins);
    await assert.rejects(node.init({ class: "A", arguments: [] }), { code, message });
  });
}

const Named = defineNode({
  name: "Named",
  arguments: {
    field: {},
    size: { type: "integer", default: 5 },
    label: { optional: true },
    tags: { optional: true, repeated: true },
  },
  fill: (_, cx) => cx.emit(Object.values(cx.args)),
});

test("a node's optional arguments may be given by name", async () => {
  for (const [words, values] of [
    ["f label=a=b", ["f", 5, "a=b", []]],
    ["size=1 size=2", ["size=1", 2, null, []]],
    ["f tags=x label= 7 tags=y", ["f", 7, "", ["x", "y"]]],
    ["f 7 field=g x tags=y", ["f", 7, "field=g", ["x", "y"]]],
  ]) {
    const node = await testNode(Named, words.split(" "));
    assert.deepEqual((await node.value(1)).values, [values], words);
  }
});

test("a named argument that repeats, is unfit or leaves a gap is refused", async () => {
  for (const [words, message] of [
    ["f 1 size=2", /size is given twice/],
    ["f size=1 size=2", /size is given twice/],
    ["f size=big", /size must be a whole number/],
    ["f tags=x", /label has no default, so it must be given if tags is/],
  ]) {
    await assert.rejects(testNode(Named, words.split(" ")), { code: "bad_arguments", message });
  }
});

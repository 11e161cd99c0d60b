import assert from "node:assert/strict";
import { test } from "node:test";

import { MemoryHost } from "../src/lib/memory-host.js";
import { StateCache, makeState } from "../src/lib/state.js";

function open(host = new MemoryHost({})) {
  const cache = new StateCache(host);
  return { host, cache, state: makeState(cache) };
}

test("any mix of changes, scans, rejections and restarts agrees with a plain map", () => {
  let seed = 1;
  const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
  let { host, cache, state } = open();
  let kept = new Map();
  for (let message = 0; message < 2000; message++) {
    const model = new Map(kept);
    for (let step = random(6); step > 0; step--) {
      const key = `k${random(40)}`;
      const steps = [
        () => assert.equal(state.get(key), model.get(key)),
        () => (state.set(key, message), model.set(key, message)),
        () => assert.equal(state.add(key, 2), model.set(key, (model.get(key) ?? 0) + 2).get(key)),
        () => (state.delete(key), model.delete(key)),
        () => assert.deepEqual(new Map(state.scan("k")), model),
      ];
      steps[random(steps.length)]();
    }
    if (random(3) === 0) cache.undo();
    else kept = model;
    cache.keep();
    if (random(5) === 0) {
      cache.flush();
      ({ cache, state } = open(host));
    }
  }
});

test("a busy key costs the host one read and one write", (t) => {
  const { host, cache, state } = open();
  const [get, put] = [t.mock.method(host, "get"), t.mock.method(host, "put")];
  for (let i = 0; i < 100; i++) {
    state.add("n");
    cache.keep();
  }
  cache.flush();
  assert.deepEqual([get.mock.callCount(), put.mock.callCount(), host.get("n")], [1, 1, "100"]);
});

test("the cache is bounded, and loses nothing when it is emptied", () => {
  const { cache, state } = open();
  for (let i = 0; i < 100; i++) {
    state.set(`k${i}`, "x".repeat(100_000));
    cache.keep();
  }
  assert.ok(cache.values.size < 50);
  assert.equal([...state.scan()].length, 100);
});

test("changing a value that was set or got does not change the state", () => {
  const { state } = open();
  const value = [1];
  state.set("k", value);
  value.push(2);
  state.get("k").push(3);
  assert.deepEqual(state.get("k"), [1]);
});

test("a scan goes by UTF-8 bytes, and can begin after a key", () => {
  const { state } = open();
  for (const key of ["p😀", "p\uffff", "pa", "q"]) state.set(key, null);
  assert.deepEqual([...new Map(state.scan("p", { after: "pa" })).keys()], ["p\uffff", "p😀"]);
});

test("keys that are one in UTF-8 are one in the cache", () => {
  const { state } = open();
  state.add("\ud800");
  assert.equal(state.add("\ud801"), 2);
});

test("adding to what is not a number names the key", () => {
  const { state } = open();
  state.set("k", "text");
  assert.throws(() => state.add("k"), /cannot add 1 to state key "k", which holds "text"/);
});

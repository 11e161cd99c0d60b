import assert from "node:assert/strict";
import { test } from "node:test";

import { defineNode } from "../src/index.js";
import { testNode } from "../src/testing.js";

const Asks = defineNode({
  name: "Asks",
  fill({ value: name }, cx) {
    cx.notifyWhenCaughtUp(name);
    if (name === "reject") cx.reject("no");
    if (name === "crash") throw new Error("crashed");
    cx.cancelTimer(name);
    cx.emit([cx.isInOrder(), cx.workers()]);
  },
  onTimer(name, cx) {
    cx.emit([name, cx.isInOrder()]);
    if (name === "again") cx.notifyWhenCaughtUp(name);
  },
});

test("with no backlog, input is in order and a request is answered at once", async () => {
  const node = await testNode(Asks);
  assert.deepEqual((await node.value("a")).values, [[true, 1]]);
  assert.deepEqual((await node.advance(0)).values, [["a", false]]);
  assert.deepEqual((await node.advance(0)).values, []);
});

test("in a backlog, requests wait for catchUp, and outlast a restart", async () => {
  const node = await testNode(Asks, [], { workers: 3 });
  await node.value("a");
  node.beginBacklog();
  for (const name of ["a", "again"]) assert.deepEqual((await node.value(name)).values, [[false, 3]]);
  assert.deepEqual((await node.advance(1000)).values, []);
  await node.restart();
  assert.deepEqual((await node.catchUp()).values, [
    ["a", false],
    ["again", false],
  ]);
  assert.deepEqual((await node.catchUp()).values, [["again", false]]);
});

test("a rejection or a failed call takes a request back", async () => {
  const node = await testNode(Asks);
  assert.deepEqual((await node.value("reject")).rejected, ["no"]);
  await assert.rejects(node.value("crash"), /crashed/);
  assert.deepEqual((await node.catchUp()).values, []);
});

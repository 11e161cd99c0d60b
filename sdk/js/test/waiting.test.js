import assert from "node:assert/strict";
import { test } from "node:test";

import { Failure, RetryLater, defineNode, defineService } from "../src/index.js";
import { NodeInstance } from "../src/lib/instances.js";
import { MemoryHost } from "../src/lib/memory-host.js";
import { testNode, testService } from "../src/testing.js";

/** @param {string} word */
const line = (word) => JSON.stringify([16, 0, "", "", "", "", word]);

/** @returns {never} */
function busy() {
  throw new RetryLater("busy", { delayMs: 1500 });
}

const Waits = defineNode({
  name: "Waits",
  async fill({ value: word }, cx) {
    cx.state.add("seen");
    cx.setTimer(word, 10);
    cx.publish(word);
    cx.emit(word);
    if (word === "reject") cx.reject("no");
    if (word === "delay") busy();
    if (word === "plain") throw new RetryLater("plain");
    if (word === "code") throw new Failure("code", { code: "retry_later" });
  },
  onSignal: busy,
  onTimer: (name, cx) => cx.emit(name),
  verbs: { ask: { run: busy } },
});

test("a batch stops at the message that must wait, and keeps what the earlier ones did", async () => {
  const node = await testNode(Waits);
  const { values, rejected, waiting, delayMs, stoppedAt } = await node.packed(
    ...["a", "reject", "delay", "b"].map(line),
  );
  assert.deepEqual([values, rejected], [["a"], ["no"]]);
  assert.deepEqual([waiting, delayMs, stoppedAt], ["busy", 1500, 2]);
  assert.deepEqual(node.state, { seen: 1 });
  assert.equal(node.events.length, 1);
  assert.deepEqual((await node.advance(10)).values, ["a"]);
  assert.equal((await node.value("b")).waiting, undefined);
  assert.deepEqual(node.state, { seen: 2 });
});

test("the delay is optional, and the code alone is enough", async () => {
  const node = await testNode(Waits);
  await node.value("delay");
  for (const word of ["plain", "code"]) {
    const { waiting, delayMs, rejected } = await node.value(word);
    assert.deepEqual([waiting, delayMs, rejected], [word, undefined, []]);
  }
});

test("a signal can wait", async () => {
  const { waiting, stoppedAt } = await (await testNode(Waits)).eof();
  assert.deepEqual([waiting, stoppedAt], ["busy", 0]);
});

test("a timer that must wait has no effect, and stays due", async () => {
  let isDown = true;
  const Timed = defineNode({
    name: "Timed",
    fill: ({ value: ms }, cx) => cx.setTimer(String(ms), ms),
    onTimer(name, cx) {
      cx.emit([name, cx.state.add("fired")]);
      if (name === "2" && isDown) busy();
    },
  });
  const node = await testNode(Timed);
  for (const ms of [1, 2, 3]) await node.value(ms);
  const { values, waiting, delayMs, stoppedAt } = await node.advance(5);
  assert.deepEqual([values, waiting, delayMs, stoppedAt], [[["1", 1]], "busy", 1500, undefined]);
  isDown = false;
  assert.deepEqual((await node.advance(0)).values, [
    ["2", 2],
    ["3", 3],
  ]);
});

test("init fails with the code, after it has passed on the delay", async () => {
  const Late = defineNode({ name: "Late", init: busy, fill() {} });
  await assert.rejects(testNode(Late), { code: "retry_later", delayMs: 1500 });

  const host = new MemoryHost({});
  await assert.rejects(new NodeInstance(Late, host, { name: "n", topology: "", partition: 0, arguments: [] }).init());
  assert.deepEqual(host.retry, { delayMs: 1500 });
});

test("in a verb it is an ordinary failure", async () => {
  const expected = { code: "retry_later", message: "busy" };
  await assert.rejects((await testNode(Waits)).command("ask"), expected);
  await assert.rejects(testService(defineService({ name: "s", verbs: { ask: { run: busy } } })).call("ask"), expected);
});

test("a delay is made whole, and one that is no number is refused where it is given", () => {
  const delays = [0.2, -1, 0].map((delayMs) => new RetryLater("", { delayMs }).delayMs);
  assert.deepEqual(delays, [1, 0, 0]);
  assert.throws(() => new RetryLater("", { delayMs: NaN }), /the delay must be a finite number/);
});

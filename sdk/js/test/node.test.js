import assert from "node:assert/strict";
import { test } from "node:test";

import { Failure, Type, defineNode, defineService } from "../src/index.js";
import { testNode, testService } from "../src/testing.js";

const nodeWith = (fill, more, ...setup) => testNode(defineNode({ name: "Test", fill, ...more }), ...setup);
const struct = (value) => JSON.stringify([16, 0, "", "", "", "", value]);
const packedOf = ({ messages }) => messages.map((message) => message.packed);

const AWKWARD = String.raw`[16,1.50,"a,\"b\\","to",18446744073709551615,"k]` + '\u2028",{"n": 18446744073709551615}]';

test("a message gives its slots as text, with numbers as written", async () => {
  let seen;
  await (await nodeWith((message) => (seen = message))).packed(AWKWARD);
  const { type, timestamp, from, to, id, key, json, text } = seen;
  const value = '{"n": 18446744073709551615}';
  assert.deepEqual(
    [type, timestamp, from, to, id, key, json, text],
    [16, 1.5, 'a,"b\\', "to", "18446744073709551615", "k]\u2028", value, value],
  );
});

test("a forwarded message is its original line", async () => {
  const node = await nodeWith((message, { forward }) => {
    message.value.n = 0;
    forward(message);
  });
  assert.deepEqual(packedOf(await node.packed(AWKWARD)), [AWKWARD]);
});

test("an emitted message inherits the envelope but for TO and what is given", async () => {
  const node = await nodeWith((message, cx) => {
    cx.emit([NaN, "\ud800"]);
    cx.emitText("a\n", { key: 7, to: "other" });
    cx.emitJson("{\r\n}\n", { type: Type.STRUCT | Type.INFO });
    cx.forward(message, { key: "new" });
  });
  assert.deepEqual(packedOf(await node.packed('[16,null,"in","me",1e3,"k",1.0]')), [
    String.raw`[16,null,"in","",1e3,"k",[null,"\ud800"]]`,
    String.raw`[1,null,"in","other",1e3,"7","a\n"]`,
    '[80,null,"in","",1e3,"k",{  }]',
    '[16,null,"in","",1e3,"new",1.0]',
  ]);
});

test("only data reaches fill; the rest is forwarded, or goes to onSignal", async () => {
  const lines = [1, 16, 16 | 64, 16 | (2 ** 31), 0, 2, 1 | 2, 4, 8, 16 | 32, 64, 16 | 128, 16 | 256].map(
    (type) => `[${type >>> 0},0,"","","","",""]`,
  );
  assert.deepEqual(packedOf(await (await nodeWith(() => {})).packed(...lines)), lines.slice(4));
  const node = await nodeWith(() => {}, { onSignal: (message, cx) => cx.emit(message.type) });
  assert.deepEqual((await node.eof()).values, [Type.EOF]);
});

for (const [style, wrap] of Object.entries({
  plain: (fill) => fill,
  async: (fill) => (message, cx) => Promise.resolve().then(() => fill(message, cx)),
})) {
  test(`a rejection by a ${style} function takes back all that its message did, and no more`, async () => {
    const fill = ({ value }, cx) => {
      cx.emit(cx.state.add("count"));
      cx.state.set(value, true);
      cx.setTimer(value, 1);
      cx.publish(value);
      cx.logs.append(value, 1);
      if (value === "bad") cx.reject("no");
    };
    const node = await nodeWith(wrap(fill), { onTimer: (name, cx) => cx.emit(name) });
    const { values, rejected } = await node.packed(struct("a"), struct("bad"), struct("b"));
    assert.deepEqual([values, rejected, node.state], [[1, 2], ["no"], { count: 2, a: true, b: true }]);
    const left = [node.events.map(({ kind }) => kind), node.appended.map(({ log }) => log)];
    assert.deepEqual([...left, (await node.advance(1)).values], Array(3).fill(["a", "b"]));
  });
}

test("any other error fails the whole call, and the next finds the state as it was", async () => {
  const node = await nodeWith(({ value }, cx) => {
    cx.emit(cx.state.add("count"));
    cx.state.scan().next();
    value.toString();
  });
  await assert.rejects(node.packed(struct(1), struct(null)), TypeError);
  assert.deepEqual((await node.value(1)).values, [1]);
});

for (const [mistake, message] of [
  [(cx) => cx.emit(undefined), /a struct must be a JSON value, not undefined/],
  [(cx) => cx.emitText(1), /text must be a string, not number/],
  [(cx) => cx.emitJson("{"), /SyntaxError/],
  [(cx) => cx.emit(1, "key"), /an envelope is an object/],
  [(cx) => cx.emit(1, { type: -1 }), /type must be a whole number/],
  [(cx) => cx.forward({}), /forward takes a message/],
  [(cx) => cx.state.get(null), /a state key must be a string, not null/],
  [(cx) => cx.state.add("n", "1"), /the amount must be a finite number/],
  [(cx) => cx.setTimer("t"), /the delay must be a finite number/],
  [(cx) => cx.setStatus("ok", "loud"), /the level must be one of debug, info, warn, error/],
]) {
  test(`${mistake} is an error that says why`, async () => {
    await assert.rejects((await nodeWith((_, cx) => mistake(cx))).value(1), message);
  });
}

test("timers fire in order, and can be replaced and cancelled", async () => {
  const fill = ({ value: [name, delay] }, cx) => (delay ? cx.setTimer(name, delay) : cx.cancelTimer(name));
  const node = await nodeWith(fill, { onTimer: (name, cx) => cx.emit(name) });
  await node.packed(...[["a", 5], ["b", 10], ["c", 1], ["a", 20], ["c"], ["d", 21]].map(struct));
  await node.restart();
  assert.deepEqual((await node.advance(20)).values, ["b", "a"]);
});

test("init sees arguments and settings, and what it returns is cx.local", async () => {
  const more = { arguments: { n: { type: "integer" } }, init: async (cx) => cx.args.n + cx.settings.more };
  const node = await nodeWith((_, cx) => cx.emit(cx.local), more, ["2"], { settings: { more: 3 } });
  assert.deepEqual((await node.value(0)).values, [5]);
});

test("a verb replies, emits, logs and sets the status", async () => {
  const run = ({ args, payload }, cx) => {
    cx.emit(args.word);
    cx.log.warn("careful");
    cx.setStatus("busy");
    return payload;
  };
  const node = await nodeWith(() => {}, { verbs: { say: { arguments: { word: {} }, run } } });
  const { payload, values } = await node.command("say", ["hi"], { a: 1 });
  assert.deepEqual([payload, values], [{ a: 1 }, ["hi"]]);
  assert.deepEqual([node.logged, node.status], [[{ level: "warn", text: "careful" }], "busy"]);
  await assert.rejects(node.command("toString"), { code: "unknown_command" });
});

test("a service reads node state and logs, and commits nothing when it fails", async () => {
  const node = await nodeWith(({ value }, cx) => cx.state.add(value));
  await node.value("seen");
  const verbs = {
    peek: { run: (_, cx) => cx.nodeState("t", "n").map((state) => [state.get("seen"), ...state.scan()]) },
    second: {
      run: (_, { logs }) => logs.read("l", { position: logs.read("l", { limit: 1 }).next }).messages[0].value,
    },
    fail: {
      run(_, cx) {
        cx.state.add("n");
        throw new Failure("no", { code: "refused" });
      },
    },
  };
  const service = testService(defineService({ name: "s", verbs }), { nodes: { t: { n: node } }, logs: { l: [1, 2] } });
  assert.deepEqual(await service.call("peek"), [[1, ["seen", 1]]]);
  assert.equal(await service.call("second"), 2);
  await assert.rejects(service.call("fail"), { code: "refused", message: "no" });
  assert.deepEqual(service.state, {});
});

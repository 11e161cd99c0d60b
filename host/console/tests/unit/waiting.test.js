import assert from "node:assert/strict";
import { test } from "node:test";

import { importSource } from "./source.js";

const { statusText } = await importSource("ui/waiting.ts");
const { drawLive } = await importSource("views/graph/drawing.ts");

const waiting = (cause, since) => ({ text: `waiting: ${cause}`, level: "warn", fill: "yellow", waiting_since: since });

test("a wait shows its length in its two largest units", () => {
  for (const [seconds, expected] of [
    [-3, "0 s"], // The browser's clock is behind the server's.
    [59.9, "59 s"],
    [60, "1 min 0 s"],
    [125, "2 min 5 s"],
    [3725, "1 h 2 min"],
    [90_000, "1 d 1 h"],
  ]) {
    assert.equal(statusText(waiting("refused", 1000), 1000 + seconds), `waiting for ${expected}: refused`);
  }
});

test("a cause is kept as it is, and so is a status that is no wait", () => {
  assert.equal(statusText(waiting("waiting: <b>$&", 1000), 1001), "waiting for 1 s: waiting: <b>$&");
  assert.equal(statusText({ text: "waiting: for input" }, 1001), "waiting: for input");
});

test("the graph shows the longest wait among the workers, unless one has an error", () => {
  const shown = (...statuses) => {
    const nodesWith = (status) => new Map([["out", { class: "Http", arguments: "", target: "", counter: 0, status }]]);
    const live = new Map(statuses.map((status, partition) => [`w.p${partition}`, nodesWith(status)]));
    return drawLive(live, new Map()).nodes[0].status.text;
  };
  const warning = { text: "slow", fill: "yellow" };
  assert.equal(shown(null, warning, waiting("new", 30), waiting("old", 10), waiting("newer", 40)), "waiting: old");
  assert.equal(shown(waiting("old", 10), { text: "broken", fill: "red" }), "broken");
});

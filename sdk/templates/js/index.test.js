import assert from "node:assert/strict";
import { test } from "node:test";

import { testNode } from "#nodeyard/testing";

import { Words } from "./index.js";

test("counts last through a restart", async () => {
  const node = await testNode(Words);
  await node.text("hello world\n");
  await node.restart();
  assert.deepEqual((await node.text("hello\n")).values, [{ word: "hello", count: 2 }]);
});

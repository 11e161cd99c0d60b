import assert from "node:assert/strict";
import { test } from "node:test";

import { testNode } from "#nodeyard/testing";

import { Redact } from "./index.js";

const MASKED = {
  "mail o'neil+news@mail.example.org.": "mail [email].",
  "<jürgen@bücher.example>": "<[email]>",
  4111111111111111: "[card]",
  "paid 4111-1111-1111-1111 12/27": "paid [card] 12/27",
  "in 2024 4111 1111 1111 1111": "in 2024 [card]",
  "amex 3782 822463 10005": "amex [card]",
  "from 192.0.2.7:443.": "from [ip]:443.",
  "peer:2001:db8::1 and [::1]:80": "peer:[ip] and [[ip]]:80",
  "2001:0db8:0:0:0:0:0:7334": "[ip]",
};
for (const [text, masked] of Object.entries(MASKED)) {
  test(`masks ${text}`, async () => {
    assert.deepEqual((await (await testNode(Redact)).text(text)).texts, [masked]);
  });
}

for (const text of ["order 4111111111111112", "0.4111111111111111", "1.2.3.4.5", "999.1.1.1", "12:30:45", "std::fmt"]) {
  test(`leaves ${text}`, async () => {
    assert.deepEqual((await (await testNode(Redact)).text(text)).texts, [text]);
  });
}

test("masks a struct at any depth, behind escapes too, and rounds no number", async () => {
  const node = await testNode(Redact);
  const value = String.raw`{"id":18446744073709551615,"to":[{"a@example.com":"b\u0040example.com"}],"n":4111111111111111}`;
  const { messages } = await node.packed(`[16,0,"","","","",${value}]`);
  assert.equal(messages[0].json, '{"id":18446744073709551615,"to":[{"[email]":"[email]"}],"n":"[card]"}');
});

test("masks the key", async () => {
  const { messages } = await (await testNode(Redact)).value({ ok: true }, { key: "a@example.com" });
  assert.equal(messages[0].key, "[email]");
});

test("masks only the kinds that are named, and counts them through a restart", async () => {
  const node = await testNode(Redact, ["ip"]);
  assert.deepEqual((await node.text("a@example.com 192.0.2.1")).texts, ["a@example.com [ip]"]);
  await node.restart();
  await node.text("192.0.2.2");
  assert.deepEqual((await node.command("counts")).payload, { ip: 2 });
});

import assert from "node:assert/strict";

import {
  becomes,
  browserTest,
  button,
  call,
  deployChain,
  ingest,
  node,
  numbered,
  open,
  shows,
  valuesOf,
} from "./browser.js";

const MARKUP = "<img id=injected src=x onerror=alert(1)><b id=injected>bold</b>";
const rows = (page) => page.locator(".message .text");

browserTest("a dead letter shows its reason and message, and is requeued or purged", async (page) => {
  await deployChain("strict", "Consumer in pets", "Count kinds kind", "Topic out counted");
  await ingest("pets", ['{"sort":"cat"}', '{"other":1}']);
  await becomes(async () => (await call("dead-letters", "list")).total, 2);
  const [{ reason }] = (await call("dead-letters", "list")).letters;
  await open(page, "dead-letters");
  const letter = page.getByRole("article").filter({ hasText: '{"sort":"cat"}' });
  await shows(letter, reason);

  await deployChain("strict", "Consumer in pets", "Count kinds sort", "Topic out counted");
  await button(letter, "Requeue").click();
  await becomes(() => valuesOf("counted"), [{ key: "cat", count: 1 }]);
  await letter.waitFor({ state: "detached" });
  await button(page, "Purge").click();
  await button(page.getByRole("dialog"), "Purge").click();
  await shows(page, "No dead letters");
});

browserTest("markup is shown as text in logs, dead letters, live messages, state and the shell", async (page) => {
  const isText = async () => {
    await page.getByText(MARKUP).first().waitFor();
    assert.equal(await page.locator("#injected").count(), 0);
  };
  await deployChain("marked", "Consumer in marks", "Count kinds kind", "Null end");
  await ingest("marks", [JSON.stringify({ other: MARKUP })], "?key=other");
  await open(page, "logs/marks");
  await rows(page).click();
  await page.locator(".message-detail").waitFor();
  await isText();
  await page.goto("/#/dead-letters");
  await page.getByRole("article").waitFor();
  await isText();

  await page.goto("/#/graph/marked");
  await node(page, "kinds").click();
  await becomes(
    async () => (await ingest("marks", [JSON.stringify({ kind: MARKUP })])) && (await rows(page).count()) > 0,
    true,
  );
  await isText();
  await button(page, "State").click();
  await page.getByRole("rowheader").waitFor();
  await isText();

  await page.goto("/#/shell");
  await page.getByLabel("Command").fill("state scan marked.p0/kinds");
  await page.keyboard.press("Enter");
  await page.locator(".printed").waitFor();
  await isText();
});

browserTest("numbers are shown as they were written", async (page) => {
  const value = '{"big":12345678901234567890123,"round":1.0,"huge":1e999}';
  await ingest("numbers", [value]);
  await open(page, "logs/numbers");
  await becomes(() => rows(page).allTextContents(), [value]);
});

browserTest("a log is followed, and browsed from its start", async (page) => {
  const top = () => rows(page).first().textContent();
  await ingest("long", numbered(150));
  await open(page, "logs/long");
  await becomes(top, '{"n":149}');
  await ingest("long", numbered(1, 150));
  await becomes(top, '{"n":150}');
  for (const [name, first] of [
    ["Oldest", 0],
    ["Next", 100],
    ["Back", 0],
    ["Follow", 150],
  ]) {
    await button(page, name).click();
    await becomes(top, `{"n":${first}}`);
  }
  await page.getByLabel("Filter this page").fill(":77}");
  await becomes(() => rows(page).allTextContents(), ['{"n":77}']);
});

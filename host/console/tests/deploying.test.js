import assert from "node:assert/strict";

import {
  becomes,
  browserTest,
  button,
  call,
  deployChain,
  field,
  ingest,
  node,
  numbered,
  open,
  replaceScript,
  saved,
  script,
  select,
  shows,
  valuesOf,
} from "./browser.js";

async function rename(page, name, newName) {
  await select(page, name);
  await field(page, "name").fill(newName);
  await page.keyboard.press("Enter");
  await page.getByRole("region", { name: `Node ${newName}`, exact: true }).waitFor();
}

browserTest("closing the tab or signing out asks first while an edit is not deployed, from any view", async (page) => {
  await open(page, "edit/unsaved");
  await replaceScript(page, "make_node Null end");
  await page.getByRole("link", { name: "Plugins" }).click();
  await button(page, "Sign out").click();
  await shows(page, "Your edits to unsaved are not deployed, and will be lost.");
  await button(page, "Cancel").click();

  const [question] = await Promise.all([page.waitForEvent("dialog"), page.close({ runBeforeUnload: true })]);
  assert.equal(question.type(), "beforeunload");
  await question.dismiss();
  await page.getByRole("link", { name: "Edit" }).click();
  await button(page, "Deploy").click();
  await shows(page, "See it run");
  page.on("dialog", () => assert.fail("it asked with nothing to lose"));
  await Promise.all([page.waitForEvent("close"), page.close({ runBeforeUnload: true })]);
});

browserTest("renamed nodes are warned of, and go on from their cursor and state, or start afresh", async (page) => {
  await deployChain("renamed", "Consumer in pets", "Count kinds kind", "Topic out tallies");
  const tallies = async () => (await valuesOf("tallies")).map(({ count }) => count);
  const cat = () => ingest("pets", ['{"kind":"cat"}']);
  await cat();
  await becomes(tallies, [1]);
  await open(page, "edit/renamed");
  await rename(page, "in", "source");
  await rename(page, "kinds", "sorts");
  await page
    .getByRole("status", { name: "Check" })
    .getByText(/source will read the log pets again/)
    .waitFor();

  await button(page, "Deploy").click();
  const dialog = page.getByRole("dialog");
  await becomes(
    async () => (await dialog.getByRole("listitem").allTextContents()).sort(),
    ["in → source", "kinds → sorts"],
  );
  await button(dialog, "Carry over").click();
  await shows(page, "See it run");
  await cat();
  await becomes(tallies, [1, 2]);
  await shows(page, "No problems");

  await button(page, "History").click();
  await shows(dialog, "The cursor and state of source are carried over to in.");
  await button(dialog, "Roll back").click();
  await node(page, "in").waitFor();
  await cat();
  await becomes(tallies, [1, 2, 3]);

  await rename(page, "in", "again");
  await button(page, "Deploy").click();
  await button(dialog, "Start afresh").click();
  await becomes(tallies, [1, 2, 3, 4, 5, 6]);
});

browserTest("Preview shows what a draft would change, touches nothing, and leads to Deploy", async (page) => {
  await deployChain("previewed", "Consumer in numbers", "Jq shape .", "Topic out shaped");
  await ingest("numbers", numbered(10));
  await becomes(async () => (await valuesOf("shaped")).length, 10);
  const before = await saved("previewed");
  await open(page, "edit/previewed");
  const dialog = page.getByRole("dialog");
  const preview = async (text) => {
    await replaceScript(page, text);
    await button(page, "Preview").click();
  };

  await preview(`${before}# Only a comment.\n`);
  await shows(dialog, "No difference in 10 messages.");
  await button(dialog, "Cancel").click();
  await preview(before.replace("Jq", "Jqq"));
  await dialog
    .getByRole("alert")
    .getByText(/no class "Jqq"/)
    .waitFor();
  await button(dialog, "Cancel").click();

  const draft = before.replace("shape .", `shape 'if .n == 0 then error("zero") elif .n > 7 then .tag = "<b>" end'`);
  await preview(draft);
  const cells = (name) => dialog.getByRole("row", { name }).getByRole("cell").allTextContents();
  await becomes(() => cells("Log shaped"), ["7", "2", "0", "1"]);
  await shows(dialog, "10 messages replayed, with 4 differences, among them 1 new dead letter.");
  assert.deepEqual(await cells("Dead letters"), ["0", "0", "1", "0"]);
  await shows(dialog.getByRole("region", { name: "Log shaped" }), '+ tag: "<b>"');
  await shows(dialog, "- make_node Jq shape .");
  assert.equal((await valuesOf("shaped")).length, 10);
  assert.equal((await call("dead-letters", "list")).total, 0);
  await button(dialog, "Deploy").click();
  await becomes(() => saved("previewed"), draft);
});

browserTest("History shows what going back changes, rolls back, or opens a version as a draft", async (page) => {
  const version = (pattern) => `make_node Grep keep ${pattern}\nmake_node Null end\nconnect_node keep end\n`;
  for (const pattern of ["one", "two", "three"]) await call("topologies", "save", "versioned", version(pattern));
  await open(page, "edit/versioned");
  const dialog = page.getByRole("dialog");
  await button(page, "History").click();
  await shows(dialog, "+ make_node Grep keep two");
  await dialog.getByRole("button", { name: /^Version 1/ }).click();
  await shows(dialog, "+ make_node Grep keep one");
  await button(dialog, "Roll back").click();
  await becomes(() => script(page), version("one"));
  await shows(page, "See it run");
  assert.equal(await saved("versioned"), version("one"));

  // The answer about what a rollback would change never comes.
  await page.route("**/v1/rollback", () => {});
  await button(page, "History").click();
  await dialog.getByRole("button", { name: /^Version 2/ }).click();
  assert.ok(await button(dialog, "Roll back").isDisabled());
  await button(dialog, "Open as a draft").click();
  await becomes(() => script(page), version("two"));
  await shows(page, "not deployed");
  assert.equal(await saved("versioned"), version("one"));
});

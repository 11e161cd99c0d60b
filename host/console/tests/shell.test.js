import assert from "node:assert/strict";

import { becomes, browserTest, call, deployChain, ingest, open, shows, valuesOf } from "./browser.js";

async function enter(page, line) {
  await page.getByLabel("Command").fill(line);
  await page.keyboard.press("Enter");
}

const printed = async (page, kind) => (await page.locator(`.shell .${kind}`).allTextContents()).join("\n");

browserTest("the shell completes, commands a worker, and recalls", async (page) => {
  await deployChain("shelled", "Node entrance", "Topic out typed");
  await open(page, "shell");
  const input = page.getByLabel("Command");
  const completes = async (begun, whole) => {
    await input.fill(begun);
    await input.press("Tab");
    await becomes(() => input.inputValue(), whole);
  };
  await completes("topologies deac", "topologies deactivate ");
  await completes("cd shel", "cd shelled.p0 ");
  await input.press("Enter");
  await shows(page, "/shelled.p0>");
  await completes("make_node Cons", "make_node Consumer ");
  await completes("dump_node entr", "dump_node entrance ");
  await completes("du", "dump");
  assert.match(await page.getByLabel("Completions").textContent(), /dump_config +dump_metadata/);

  const line = "var who = world; send entrance hello <who> '<who>'; nonsense";
  await input.fill(line);
  await input.press("Enter");
  await page.getByText("unknown command: nonsense").waitFor();
  assert.deepEqual(await valuesOf("typed"), ["hello world <who>\n"]);
  await input.press("ArrowUp");
  await becomes(() => input.inputValue(), line);
});

browserTest("help lists the shell's own words beside the server's verbs, and explains each", async (page) => {
  await open(page, "shell");
  await enter(page, "help");
  await page.getByText("Shell words:").waitFor();
  const help = await printed(page, "printed");
  for (const word of ["make_node", "cd [PATH]", "send, send_node", "cmd, command_node", "tap PATH"]) {
    assert.ok(help.includes(word), word);
  }
  await enter(page, "clear; help cmd; tap");
  await shows(page, "usage: tap PATH");
  assert.match(await printed(page, "printed"), /^command_node PATH VERB .*Also: command, cmd$/s);
});

browserTest("the shell taps a node, and ending the tap leaves the node's wire", async (page) => {
  await deployChain("watched", "Consumer in seen", "Node middle", "Topic out passed");
  await open(page, "shell");
  await enter(page, "tap watched.p0/midle");
  await page.locator(".failed").getByText(/midle/).waitFor();

  await enter(page, "cd watched.p0; connect middle; send_log seen first");
  await becomes(() => printed(page, "tapped"), "middle: first");
  await enter(page, "disconnect middle; tap in; send_log_json seen [2]");
  await becomes(() => printed(page, "tapped"), "middle: first\nin: [2]");
  await page.keyboard.press("Escape");
  await page.getByText("tapping").waitFor({ state: "detached" });
  await enter(page, "disconnect middle");
  await shows(page, "watched.p0/middle is not tapped. To cut its wire, name the target too: disconnect middle TARGET");
  await ingest("seen", ["3"]);
  await becomes(() => valuesOf("passed"), ["first\n", [2], 3]);
  assert.equal((await call("watched.p0", "dump_metadata")).middle.target, "out");
});

browserTest("a line for a log keeps its quotes and spaces, unless it is one quoted word", async (page) => {
  const line = '::1 - -  [17/May/2015:10:05:03 +0000] "GET /<a> HTTP/1.1" 200 2 "-" "Mozilla/5.0 (X11; Linux)"';
  await open(page, "shell");
  await enter(page, `send_log pasted ${line}; send_log pasted "it's; whole"`);
  await becomes(() => valuesOf("pasted"), [`${line}\n`, "it's; whole\n"]);
});

browserTest("the shell sends JSON, bare or quoted, to a node and to a log", async (page) => {
  await deployChain("structs", "Node entrance", "Topic out got");
  await open(page, "shell");
  await enter(page, `send_json structs.p0/entrance {"a": "b; <c> # d"}; send_json structs.p0/entrance '{"q": "\\""}'`);
  await enter(page, `send_log_json got "text"; send_log_json got {oops}`);
  await page.getByText(/^That is not JSON/).waitFor();
  assert.deepEqual(await valuesOf("got"), [{ a: "b; <c> # d" }, { q: '"' }, "text"]);
});

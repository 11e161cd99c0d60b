import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";

import { becomes, browserTest, button, call, open, shows, token, url } from "./browser.js";

browserTest("only the admin's token signs in, and signing out ends the session", async (page) => {
  await page.goto("/");
  const field = page.getByLabel("Admin token");
  await field.fill("wrong");
  await field.press("Enter");
  await shows(page, "That is not this server's token.");
  await field.fill(process.env.NODEYARD_READ_TOKEN);
  await field.press("Enter");
  await shows(page, "this needs a token with the role admin");
  await field.fill(token);
  await field.press("Enter");
  await shows(page, "No topologies yet");

  await page.reload();
  await button(page, "Sign out").click();
  await field.waitFor();
  assert.deepEqual(await page.context().cookies(), []);
});

browserTest("a link signs in, and leaves its token nowhere", async (page) => {
  await page.goto(`/#token=${token}`);
  await shows(page, "No topologies yet");
  const [cookie] = await page.context().cookies();
  assert.deepEqual([cookie.httpOnly, cookie.sameSite], [true, "Strict"]);
  const seen = await page.evaluate(() => [
    navigation.entries().map((entry) => entry.url),
    { ...localStorage },
    { ...sessionStorage },
  ]);
  assert.deepEqual(seen, [[`${url}/#/`], {}, {}]);
  assert.ok(!cookie.value.includes(token));
});

browserTest("a session that has ended asks for the token again", async (page) => {
  await open(page, "");
  await page.context().clearCookies();
  await shows(page, "Sign in to nodeyard");
});

browserTest("empty views say what to do next", async (page) => {
  await open(page, "");
  for (const [view, advice] of [
    ["Graph", "New topology"],
    ["Logs", "nodeyard send"],
    ["Edit", "New topology"],
    ["Dead letters", "Mend the cause, then requeue it"],
    ["Plugins", "Drop a .wasm file here"],
    ["Shell", "workers list"],
  ]) {
    await page.getByRole("link", { name: view, exact: true }).press("Enter");
    await page.getByRole("main").getByText(advice).waitFor();
  }
});

browserTest("the theme follows the system until the other is chosen", async (page) => {
  await page.emulateMedia({ colorScheme: "dark" });
  await open(page, "");
  const isDark = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.documentElement).backgroundColor)) < 128);
  await becomes(isDark, true);
  await button(page, "Switch between light and dark").click();
  await page.reload();
  await becomes(isDark, false);
});

browserTest("a page on another port cannot use the cookie, by POST or by WebSocket", async (page) => {
  const other = createServer((_, response) => response.setHeader("content-type", "text/html").end("<p>Elsewhere"));
  await once(other.listen(0, "127.0.0.1").unref(), "listening");
  const save = async (name) => {
    const body = JSON.stringify([8, 0, "", "layouts", "", "", { name: "save", arguments: [name, '{"a":[1,2]}'] }]);
    const post = ([url, body]) =>
      fetch(`${url}/v1/command`, { method: "POST", mode: "no-cors", credentials: "include", body });
    await page.evaluate(post, [url, body]);
    return (await call("layouts", "get", name)).positions;
  };
  const hears = (path) =>
    page.evaluate(
      (address) =>
        new Promise((resolve) => {
          const socket = new WebSocket(address);
          // A caller who is known already may send a token later. For any other, this is the missing one.
          socket.onopen = () => ['{"subscribe":"#"}', '{"auth":""}'].forEach((packet) => socket.send(packet));
          socket.onmessage = () => resolve(true);
          socket.onclose = () => resolve(false);
        }),
      url.replace("http", "ws") + path,
    );
  const attempts = async (name) => [
    await save(name),
    await hears("/v1/messages/stream?subscribe=a"),
    await hears("/v1/comms"),
  ];

  await open(page, "");
  assert.deepEqual(await attempts("own"), [{ a: [1, 2] }, true, true]);
  await page.goto(`http://127.0.0.1:${other.address().port}/`);
  assert.deepEqual(await attempts("foreign"), [null, false, false]);
});

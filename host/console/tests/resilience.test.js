import { becomes, browserTest, counts, deployChain, ingest, node, numbered, open, server, shows } from "./browser.js";

/** Sends the text until it shows, since a tap sees only what passes after it is made. */
function watches(page, log, text) {
  return becomes(
    async () => (await ingest(log, [JSON.stringify(text)])) && (await page.getByText(text).count()) > 0,
    true,
  );
}

browserTest("it says when the server is gone, and recovers by itself", async (page) => {
  await deployChain("lasting", "Consumer in lasts", "Null end");
  await open(page, "graph/lasting");
  await counts(page, "end", "0");
  await node(page, "in").click();
  await shows(page, "Live, newest first");

  const banner = page.getByRole("alert").filter({ hasText: "The server cannot be reached" });
  await server("kill");
  await banner.waitFor();
  await server("start");
  await banner.waitFor({ state: "detached" });
  await ingest("lasts", numbered(2));
  await counts(page, "end", "2");
  await watches(page, "lasts", "back again");
});

browserTest("ten tabs all stay live", async (first) => {
  await deployChain("popular", "Consumer in shared", "Null end");
  await open(first, "logs/shared");
  const tabs = [];
  while (tabs.length < 10) {
    const tab = await first.context().newPage();
    await tab.goto("/#/graph/popular");
    await node(tab, "in").press("Enter");
    tabs.push(tab);
  }
  await ingest("shared", numbered(3));
  for (const tab of tabs) await counts(tab, "end", "3");
  for (const tab of [first, ...tabs]) await watches(tab, "shared", "to everyone");
});

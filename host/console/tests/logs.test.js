import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";

import {
  api,
  becomes,
  browserTest,
  button,
  call,
  deployChain,
  field,
  ingest,
  numbered,
  open,
  shows,
  texts,
} from "./browser.js";

const top = async (page) => (await texts(page))[0];
const listed = async (name) => (await api("/v1/logs")).logs.find((log) => log.name === name);

async function search(page, mode, wanted) {
  await button(page, "Search").click();
  await field(page, "Search by").selectOption(mode);
  await field(page, "Search for").fill(wanted);
  await button(page, "Find").click();
}

async function exported(page, opener, form) {
  await button(page, opener).click();
  const [download] = await Promise.all([page.waitForEvent("download"), button(page, form).click()]);
  return (await readFile(await download.path(), "utf8")).trimEnd().split("\n");
}

browserTest("a log is followed, paged back and forth, and shows the date", async (page) => {
  await ingest("long", numbered(250));
  await open(page, "logs/long");
  await becomes(() => top(page), '{"n":249}');
  await ingest("long", numbered(1, 250));
  await becomes(() => top(page), '{"n":250}');
  const [, timestamp] = (await api("/v1/logs/long?last=1")).messages[0];
  await page
    .getByRole("heading", { name: new Date(timestamp * 1000).toLocaleDateString("en", { dateStyle: "full" }) })
    .waitFor();
  for (const [name, first] of [
    ["Older", 150],
    ["Older", 50],
    ["Newer", 150],
    ["Oldest", 0],
    ["Newer", 100],
    ["Older", 0],
    ["Follow", 250],
  ]) {
    await button(page, name).click();
    await becomes(() => top(page), `{"n":${first}}`);
    assert.equal(await button(page, "Older").isDisabled(), [0, 50].includes(first));
  }
  await page.getByLabel("Filter this page").fill(":177}");
  await becomes(() => texts(page), ['{"n":177}']);
});

browserTest("Go to takes a time in the browser's zone, or a position", async (page) => {
  await (await page.context().newCDPSession(page)).send("Emulation.setTimezoneOverride", { timezoneId: "Asia/Tokyo" });
  await ingest("timed", ['"early"']);
  // Arrival is kept to the second.
  const between = Math.floor(Date.now() / 1000) * 1000 + 1000;
  await becomes(() => Date.now() > between, true);
  await ingest("timed", ['"late"']);
  await open(page, "logs/timed");
  const goTo = async (label, text) => {
    await button(page, "Go to").click();
    await field(page, label).fill(text);
    await button(page, "Go").click();
  };
  const inTokyo = new Date(between + 9 * 3_600_000).toISOString().replace(/(:00)?\.000Z$/, "");
  await goTo("Time", inTokyo);
  await becomes(() => texts(page), ["late"]);
  await goTo("Or a position", "-1h");
  await becomes(() => texts(page), ["early", "late"]);
  await goTo("Or a position", "soon");
  await page.getByRole("alert").getByText(/soon/).waitFor();
  assert.deepEqual(await texts(page), []);
});

browserTest("all partitions are searched by text or by a filter, and the matches are exported", async (page) => {
  await api("/v1/logs/haystack?partitions=2", { method: "PUT" });
  await ingest("haystack", ['"a Needle"', '"needles"', ...numbered(1000)]);
  await open(page, "logs/haystack");
  await search(page, "text", "NEEDLE");
  await page.getByText(/^2 matches in/).waitFor();
  assert.deepEqual((await texts(page)).sort(), ["a Needle", "needles"]);
  await page.getByText("needles").click();
  await page.getByRole("link", { name: "Show it in the log" }).click();
  await becomes(() => top(page), "needles");

  await search(page, "filter", ".n >=");
  await page.getByRole("alert").waitFor();
  await search(page, "filter", ".n >= 700");
  await page.getByText(/^200 matches so far.*There may be more/).waitFor();
  await button(page, "Search on").click();
  await page.getByText(/^300 matches in.*the filter fails on 2,/).waitFor();
  assert.deepEqual((await texts(page)).sort(), numbered(300, 700));
  assert.deepEqual((await exported(page, "Export matches", "Values")).sort(), numbered(300, 700));
  const packed = await exported(page, "Export", "Whole messages");
  assert.deepEqual([packed.length, JSON.parse(packed[0]).length], [1002, 7]);
});

browserTest("a search is cancelled, and goes on from there", async (page) => {
  await ingest("slow", numbered(3));
  await open(page, "logs/slow");
  // The first request is left waiting, as on a very large log.
  await page.route("**/search?*", () => undefined, { times: 1 });
  await search(page, "text", "n");
  await page.getByRole("progressbar").waitFor();
  await Promise.all([page.waitForEvent("requestfailed"), button(page, "Cancel").click()]);
  await button(page, "Search on").click();
  await page.getByText(/^3 matches in/).waitFor();
});

browserTest("a log takes a test message, shows its readers' lag, and is changed and deleted", async (page) => {
  await deployChain("reading", "Consumer in managed", "Null end");
  await call("reading.p0/in:config", "pause");
  await open(page, "logs/managed");
  await button(page, "Test message").click();
  await page.getByLabel("Message for the log managed").fill('{"user": "ann"}');
  await field(page, "Field for the KEY").fill("user");
  await page.keyboard.press("Enter");
  await shows(page.locator(".message"), "ann");

  await button(page, "Readers").click();
  await page.getByRole("row", { name: /^reading\/in active [1-9]\d* B \d+/ }).waitFor();

  await button(page, "Retention").click();
  await field(page, "Keep for").fill("a while");
  await button(page, "Save").click();
  await page.getByText(/such as 12h or 7d$/).waitFor();
  await field(page, "Keep for").fill("7d");
  await field(page, "Size limit").fill("1GiB");
  await button(page, "Save").click();
  await becomes(async () => {
    const log = await listed("managed");
    return [log.max_lifespan, log.max_size];
  }, [7 * 86_400, 2 ** 30]);

  const remove = async () => {
    await button(page, "Delete log").click();
    await button(page.getByRole("dialog"), "Delete").click();
  };
  await remove();
  await page
    .locator(".toast.bad")
    .getByText(/reading/)
    .waitFor();
  await call("topologies", "delete", "reading");
  await remove();
  await becomes(() => listed("managed"), undefined);
});

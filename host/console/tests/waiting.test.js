import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";

import { becomes, browserTest, call, ingest, node, open, shows } from "./browser.js";

const LOOPBACK = "127.0.0.1";
const WAIT = /^waiting for (?:(\d+) min )?(\d+) s: (.+)$/s;

/** Node cannot bind a port without using it, so this one is held by the outgoing end of an idle connection. */
async function reserveClosedPort() {
  const peer = createServer().listen(0, LOOPBACK);
  await once(peer, "listening");
  const holder = connect({ host: LOOPBACK, port: peer.address().port, localAddress: LOOPBACK });
  const [[accepted]] = await Promise.all([once(peer, "connection"), once(holder, "connect")]);
  peer.close();
  // They last as long as this process, and do not keep it alive.
  holder.unref();
  accepted.unref();
  return holder.localPort;
}

/** The length and the cause of the wait that an element shows. */
async function waitShownIn(element) {
  const text = await element.textContent();
  assert.match(text, WAIT);
  const [, minutes = 0, seconds, cause] = WAIT.exec(text);
  return { seconds: Number(minutes) * 60 + Number(seconds), cause };
}

browserTest("a node that waits shows the cause, and a time that counts up", async (page) => {
  const port = await reserveClosedPort();
  const tsl = `make_node Consumer in a; make_node Http out http://${LOOPBACK}:${port}/x; connect_node in out`;
  await call("topologies", "save", "outage", tsl);
  try {
    await ingest("a", ['{"n":1}']);
    await open(page, "graph/outage");
    const status = node(page, "out").locator('.node-status[data-fill="yellow"]');
    await status.getByText(WAIT).waitFor();

    // The wording of the cause is the server's, and may change from one attempt to the next.
    await becomes(async () => {
      const worker = (await call("workers", "list")).find(({ type }) => type === "outage");
      const trouble = worker.troubles.find((listed) => listed.node === "out");
      const { cause } = await waitShownIn(status);
      assert.equal(`waiting: ${cause}`, trouble.text);
    }, undefined);
    const first = await waitShownIn(status);
    await becomes(async () => (await waitShownIn(status)).seconds > first.seconds, true);

    await node(page, "out").press("Enter");
    const summary = page.locator(".panel-summary");
    await summary.getByText(WAIT).waitFor();
    await shows(summary, "Held");
    await shows(summary, "1 message");

    await open(page, "");
    await page
      .getByRole("rowheader", { name: "outage.p0" })
      .getByText(/^out: waiting for (\d+ min )?\d+ s: ./)
      .waitFor();
  } finally {
    // The attempts must stop before the port is free for others.
    await call("topologies", "deactivate", "outage");
  }
});

// Ops beyond the common ones, for tests/authoring/test_js_sdk.py.

/** @import { NodeContext } from "#nodeyard" */

/** @type {Uint8Array[]} */
const leaked = [];

/** @type {Record<string, (value: any, cx: NodeContext) => unknown>} */
export const extraOps = {
  async fetch({ url }, cx) {
    const response = await fetch(url);
    cx.emit({ status: response.status, body: await response.text() });
  },

  /** `held` falls back to 1 in each new instance, and `count` never does. */
  leak({ bytes }, cx) {
    leaked.push(new Uint8Array(bytes).fill(1));
    cx.emit({ count: cx.state.add("leaks"), held: leaked.length });
  },

  copy({ from, to }, cx) {
    const { messages } = cx.logs.read(from);
    for (const message of messages) cx.logs.append(to, message.value);
    cx.publish("log.copied", { count: messages.length }, { tags: [from] });
    cx.emit({ partitions: cx.logs.partitions(from) });
  },
};

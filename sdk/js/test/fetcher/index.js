// Makes requests in every way that `fetch` allows, for tests/authoring/test_js_fetch.py.

import { defineNode, defineService } from "#nodeyard";

/** @param {unknown[]} chunks An error among them ends the stream with it. */
function streamOf(chunks) {
  return new ReadableStream({
    pull(controller) {
      const chunk = chunks.shift();
      if (chunk instanceof Error) controller.error(chunk);
      else if (chunk === undefined) controller.close();
      else controller.enqueue(chunk);
    },
  });
}

/** @param {string} text */
const bytesOf = (text) => new TextEncoder().encode(text);

/** @type {Record<string, (text: string) => any>} */
const BODIES = {
  none: () => undefined,
  empty: () => "",
  text: (text) => text,
  bytes: (text) => bytesOf(`..${text}`).subarray(2),
  buffer: (text) => bytesOf(text).buffer,
  blob: (text) => new Blob([text]),
  query: (text) => new URLSearchParams({ text }),
  form(text) {
    const form = new FormData();
    form.append("text", text);
    return form;
  },
  stream: (text) => streamOf([bytesOf(text.slice(0, 1)), bytesOf(""), bytesOf(text.slice(1))]),
  "failing stream": (text) => streamOf([bytesOf(text), new Error("the source failed")]),
  "stream of text": (text) => streamOf([text]),
};

/**
 * Gives what came of one request: `error`, or the response with as much of its body as `read` says.
 * @param {any} order
 */
async function attempt({ url, method, headers, body = "none", size = 2, read = "text", timeoutMs, asRequest }) {
  try {
    const signal = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs);
    const init = { method, headers, body: BODIES[body]("x".repeat(size)), signal };
    const response = await (asRequest ? fetch(new Request(url, init)) : fetch(url, init));
    const { status, statusText, ok, type, redirected } = response;
    if (read === "head") {
      return { status, statusText, ok, type, redirected, url: response.url, headers: [...response.headers] };
    }
    if (read === "text") return { status, text: await response.text() };
    if (read === "json") return { status, json: await response.json() };
    if (read === "length") return { status, length: (await response.arrayBuffer()).byteLength };
    if (read === "cancel") await response.body?.cancel();
    return { status };
  } catch (error) {
    return { error: String(error) };
  }
}

export const Fetch = defineNode({
  name: "Fetch",
  deterministic: false,
  fill: async (message, cx) => cx.emit(await attempt(message.value)),
});

export const fetcher = defineService({
  name: "fetcher",
  verbs: {
    in_turn: {
      async run({ payload: orders }) {
        const outcomes = [];
        for (const order of orders) outcomes.push(await attempt(order));
        return outcomes;
      },
    },
    relay: {
      async run({ payload: { from, to } }) {
        const { body } = await fetch(from);
        return (await fetch(to, { method: "POST", body })).status;
      },
    },
    at_once: { run: ({ payload: orders }) => Promise.all(orders.map(attempt)) },
  },
});

// Runs nodes and services natively, so that `node --test` needs no wasm and no server.
// The API is described in testing.d.ts.

/** @import * as api from "./testing.js" */

import { placeNamedArguments } from "./lib/arguments.js";
import { toJson } from "./lib/checks.js";
import { NodeInstance, ServiceInstance } from "./lib/instances.js";
import { MemoryHost } from "./lib/memory-host.js";
import { Message, Type, batchOf, linesOf, pack } from "./lib/message.js";

/** A node that keeps setting a timer of no delay would otherwise hang the test. */
const MAX_TIMERS_FIRED = 100_000;

/**
 * @param {string} batch
 * @param {{reason: string}[]} [rejections]
 * @returns {api.Outcome}
 */
function outcome(batch, rejections = []) {
  const messages = linesOf(batch).map((line) => new Message(line));
  return {
    messages,
    values: messages.map((message) => message.value),
    texts: messages.map((message) => message.text),
    rejected: rejections.map(({ reason }) => reason),
  };
}

/**
 * @param {string} verb
 * @param {string[]} [words]
 * @param {unknown} [payload]
 */
function rawCommand(verb, words = [], payload = null) {
  return { verb, arguments: words.map(String), payload: toJson(payload, "the payload") };
}

/** @type {typeof api.testNode} */
export async function testNode(definition, words = [], options = {}) {
  const host = new MemoryHost(options);
  const placed = placeNamedArguments(definition.arguments, words.map(String));
  const setup = { name: "node", topology: "test", partition: 0, arguments: placed };
  /** @type {NodeInstance | undefined} None after a failed call. */
  let idle;

  async function start() {
    const node = new NodeInstance(definition, host, setup);
    await host.atomically(() => node.init());
    return node;
  }

  /** @type {<T>(work: (node: NodeInstance) => Promise<T>) => Promise<T>} */
  const call = async (work) => {
    const node = idle ?? (await start());
    idle = undefined;
    const result = await host.atomically(() => work(node));
    idle = node;
    return result;
  };

  /** @param {string[]} lines */
  async function packed(...lines) {
    const { messages, rejected } = await call((node) => node.fill(batchOf(lines)));
    return outcome(messages, rejected);
  }

  /** Answers the requests made so far. Those made meanwhile wait. */
  async function answerRequests() {
    let batch = "";
    for (const name of [...host.durable.requests]) {
      batch += await call((node) => {
        host.durable.requests.delete(name);
        return node.onTimer(name);
      });
    }
    return batch;
  }

  /** @param {number} milliseconds */
  async function fireTimers(milliseconds) {
    const until = host.clock + milliseconds;
    let batch = "";
    for (let fired = 0; fired < MAX_TIMERS_FIRED; fired++) {
      if (!host.hasBacklog && host.durable.requests.size > 0) {
        batch += await answerRequests();
        continue;
      }
      const [next] = [...host.durable.timers].sort(([, one], [, other]) => one - other);
      if (!next || next[1] > until) {
        host.clock = until;
        return batch;
      }
      const [name, due] = next;
      host.clock = due;
      batch += await call((node) => {
        host.cancelTimer(name);
        return node.onTimer(name);
      });
    }
    throw new Error(`timers fired ${MAX_TIMERS_FIRED} times in ${milliseconds} ms`);
  }

  idle = await start();
  /** @type {Omit<api.TestNode, keyof api.Observed>} */
  const methods = {
    packed,
    advance: async (milliseconds) => outcome(await fireTimers(milliseconds)),
    beginBacklog() {
      host.hasBacklog = true;
    },
    catchUp: async () => outcome((await answerRequests()) + (await fireTimers(0))),
    text: (text, envelope) => packed(pack(Type.BYTESTREAM, toJson(text, "text"), undefined, envelope)),
    value: (value, envelope) => packed(pack(Type.STRUCT, toJson(value, "a struct"), undefined, envelope)),
    eof: () => packed(pack(Type.EOF, '""', undefined, undefined)),
    async command(verb, words, payload) {
      const reply = await call((node) => node.onCommand(rawCommand(verb, words, payload)));
      return { ...outcome(reply.messages), payload: JSON.parse(reply.payload) };
    },
    async restart() {
      idle = await start();
    },
  };
  return host.observe(methods);
}

/** @type {typeof api.testService} */
export function testService(definition, options = {}) {
  const host = new MemoryHost(options);
  /** @type {api.TestService["call"]} */
  const call = async (verb, words, payload) => {
    const service = new ServiceInstance(definition, host);
    return JSON.parse(await host.atomically(() => service.call(rawCommand(verb, words, payload))));
  };
  return host.observe({ call });
}

// The conformance plugin in JavaScript. It behaves exactly as tests/guests/conformance does,
// and has a few more ops for what only a JavaScript guest can show.

import { Failure, RetryLater, defineNode, defineService } from "#nodeyard";

import { extraOps } from "./extra-ops.js";

/** @param {unknown} field */
function asText(field = "") {
  return typeof field === "string" ? field : JSON.stringify(field);
}

/**
 * @param {any} value
 * @param {string} field
 * @returns {number}
 */
function wholeNumber(value, field) {
  if (value[field] === undefined) throw new Failure(`the message has no field "${field}"`);
  if (!Number.isInteger(value[field]) || value[field] < 0) throw new Failure(`${field} is not a whole number`);
  return value[field];
}

/**
 * @param {any} value
 * @param {string} field
 * @returns {number}
 */
function number(value, field) {
  if (value[field] === undefined) throw new Failure(`the message has no field "${field}"`);
  if (typeof value[field] !== "number") throw new Failure(`${field} is not a number`);
  return value[field];
}

/**
 * @param {string} name
 * @param {import("#nodeyard").NodeContext} cx
 */
function count(name, cx) {
  cx.emit({ name, count: cx.state.add(`count/${name}`, cx.args.step) }, { key: name });
}

/** @returns {never} */
function refuse() {
  throw new Failure("refused on request", { code: "refused" });
}

export const Probe = defineNode({
  name: "Probe",
  description: "Does what each message's `op` says.",
  arguments: {
    prefix: { description: "Put before text.", default: "p:" },
    step: { type: "integer", description: "What `count` adds.", default: 1 },
  },

  init(cx) {
    if (cx.args.step === 0) throw new Failure("step must not be 0");
    return { identity: { ...cx.node, settings: cx.settings } };
  },

  fill(message, cx) {
    if (!message.isStruct) return cx.emitText(cx.args.prefix + message.text);
    const { value } = message;
    const [op, name] = [asText(value?.op), asText(value?.name)];
    switch (op) {
      case "forward":
        return cx.forward(message);
      case "echo":
        return cx.emit(value);
      case "count":
        return count(name, cx);
      case "wait":
        if (Date.now() / 1000 >= number(value, "until")) return count(name, cx);
        cx.state.add(`count/${name}`, cx.args.step);
        cx.emitText("never seen");
        throw new RetryLater("waiting on request", {
          delayMs: value.ms === undefined ? undefined : wholeNumber(value, "ms"),
        });
      case "forget":
        return cx.state.delete(`count/${name}`);
      case "fan":
        for (let i = 0, n = wholeNumber(value, "n"); i < n; i++) cx.emit({ i });
        return;
      case "route":
        return cx.emit({ routed: name }, { to: name });
      case "timer":
        return cx.setTimer(name, wholeNumber(value, "ms"));
      case "cancel":
        return cx.cancelTimer(name);
      case "log":
        return cx.log.warn(name);
      case "status":
        return cx.setStatus(name);
      case "identity":
        return cx.emit(cx.local.identity);
      case "envelope":
        return cx.emit({ from: message.from, id: message.id, key: message.key });
      case "reject":
      case "crash":
        // Neither may leave this count, or this message, behind.
        cx.state.add(`count/${name}`, cx.args.step);
        cx.emitText("never seen");
        if (op === "crash") throw new Error("crashed on request");
        return cx.reject("rejected on request");
      default:
        return Object.hasOwn(extraOps, op) ? extraOps[op](value, cx) : cx.reject("unknown op");
    }
  },

  onTimer: (name, cx) => cx.emit({ timer: name }),

  verbs: {
    keys: {
      description: "State keys, in order.",
      arguments: { prefix: { description: "Their start.", default: "" } },
      run: ({ args }, cx) => Array.from(cx.state.scan(args.prefix), ([key]) => key),
    },
    say: {
      description: "Emits its words as a struct.",
      arguments: { words: { description: "Any.", optional: true, repeated: true } },
      run({ args }, cx) {
        cx.emit({ said: args.words });
        return "ok";
      },
    },
    fail: { description: "Fails.", run: refuse },
  },
});

export const ProbeService = defineService({
  name: "probe-service",
  description: "Exercises what a service can do.",
  verbs: {
    bump: {
      description: "Adds to a counter.",
      arguments: { by: { type: "integer", description: "How much.", default: 1 } },
      run: ({ args }, cx) => cx.state.add("counter", args.by),
    },
    echo: { description: "Returns the payload.", run: ({ payload }) => payload },
    peek: {
      description: "A count of the node `probe`.",
      arguments: { name: { description: "Whose." } },
      run: ({ args }, cx) => cx.nodeState("probe", "probe").map((state) => state.get(`count/${args.name}`) ?? null),
    },
    fail: {
      description: "Adds to the counter, and then fails.",
      run(_, cx) {
        cx.state.add("counter", 1);
        refuse();
      },
    },
  },
});

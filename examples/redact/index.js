import { defineNode } from "#nodeyard";

import { DETECTORS, maskJson, maskText } from "./detectors.js";

export const Redact = defineNode({
  name: "Redact",
  description: "Replaces personal data in text, structs and keys with [email], [card] or [ip].",
  arguments: {
    kinds: {
      description: "What to mask; by default all.",
      choices: ["email", "card", "ip"],
      optional: true,
      repeated: true,
    },
  },

  init({ args, state }) {
    const detectors = DETECTORS.filter(({ kind }) => args.kinds.length === 0 || args.kinds.some((k) => k === kind));
    return { mask: (/** @type {string} */ text) => maskText(text, detectors, (kind) => state.add(kind)) };
  },

  fill(message, cx) {
    const { mask } = cx.local;
    // KEY is often a copy of a field, such as the user's address.
    const key = mask(message.key);
    const before = message.isStruct ? message.json : message.text;
    const after = message.isStruct ? maskJson(before, mask) : mask(before);
    if (after === before && key === message.key) cx.forward(message);
    else if (message.isStruct) cx.emitJson(after, { key });
    else cx.emitText(after, { key });
  },

  verbs: {
    counts: {
      description: "How many of each kind have been masked.",
      run: (_, cx) => Object.fromEntries(cx.state.scan()),
    },
  },
});

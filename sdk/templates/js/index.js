import { defineNode } from "#nodeyard";

// The plugin is every node and service that this module exports, and every .tsl file beside package.json.
export const Words = defineNode({
  name: "__CLASS__",
  description: "Emits each word, and how often it has been seen.",
  fill(message, cx) {
    for (const word of message.text.split(/\s+/)) {
      if (word === "" || word.length > 100) continue;
      cx.emit({ word, count: cx.state.add(word, 1) });
    }
  },
});

// Uses the parts of the SDK that the conformance plugin does not, as each message's `do` says.

import { defineNode } from "#nodeyard";

export const Exercise = defineNode({
  name: "Exercise",
  deterministic: false,
  fill(message, cx) {
    const { do: deed, text } = message.value;
    if (deed === "group") cx.emit([message.groupKey(text) ?? null]);
    if (deed === "inputs") cx.emit({ in_order: cx.isInOrder(), workers: cx.workers() });
    if (deed === "notify" || deed === "notify-and-reject") cx.notifyWhenCaughtUp(text);
    if (deed === "notify-and-reject") cx.reject("rejected on request");
  },
  onTimer: (name, cx) => cx.emit({ caught_up: name, in_order: cx.isInOrder() }),
});

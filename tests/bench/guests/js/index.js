import { defineNode } from "#nodeyard";

export const KeepErrors = defineNode({
  name: "Keep_Errors",
  description: "Forwards structs whose status is 500 or more.",
  fill(message, cx) {
    if (message.value?.status >= 500) cx.forward(message);
  },
});

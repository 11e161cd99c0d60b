// Routes and a filter that use what the web probe does not. Native tests and the real server both run them.

/* global process */

import { Failure, defineFilter, defineRoutes } from "#nodeyard";

export const routes = defineRoutes({
  "GET /checks": { handle: (_, cx) => Response.json(cx.state.get("checks")) },
  "GET /process-env": { handle: () => Response.json({ ...process.env }) },
  "GET /nothing": { handle: () => new Response(null, { status: 204 }) },
  "GET /open-fault": {
    role: "anyone",
    handle() {
      throw new Error("an inner detail");
    },
  },
  "POST /fail/{code}": {
    handle(request, cx) {
      cx.state.set("checks", -1);
      throw new Failure("failed on request", { code: request.params.code });
    },
  },
  "POST /{first}/and/{second}": {
    handle: (request) =>
      Response.json({
        params: request.params,
        query: [...request.query],
        header: request.headers["x-sent"] ?? null,
        value: request.json(),
      }),
  },
});

export const filter = defineFilter({
  listeners: ["management"],
  readsBody: true,
  check(request, cx) {
    const wish = request.headers["x-wish"];
    if (wish === "count") cx.state.add("checks");
    if (wish === "false") return /** @type {any} */ (false);
    if (wish === "change") {
      return request.with({
        method: "POST",
        path: "/x/gateway/a/and/b",
        query: new URLSearchParams({ was: request.method }),
        headers: { "X-Sent": "by the filter", "x-wish": null },
        body: request.body,
      });
    }
  },
});

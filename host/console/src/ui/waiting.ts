// The status of a node that waits out an outage, with how long that has lasted.

import { useSyncExternalStore } from "react";

import { asNumber } from "../api/json";
import type { NodeStatus } from "../api/types";
import { duration } from "./format";

/** Several looks a second, so that a late timer does not make the count skip one. */
const TICK_MS = 250;

/** When a node began to wait, in seconds since 1970, if it is waiting. */
export function waitingSince(status: NodeStatus | undefined): number | undefined {
  return asNumber(status?.waiting_since) || undefined;
}

/** What a status says at `now`, in seconds since 1970. `waiting: CAUSE` becomes `waiting for 2 min 5 s: CAUSE`. */
export function statusText(status: NodeStatus, now: number): string {
  const text = status.text ?? "";
  const since = waitingSince(status);
  if (since === undefined) return text;
  const cause = text.replace(/^waiting: /, "");
  return `waiting for ${duration(now - since)}: ${cause}`;
}

function tickAlways(onTick: () => void): () => void {
  const timer = setInterval(onTick, TICK_MS);
  return () => clearInterval(timer);
}

function tickNever(): () => void {
  return () => undefined;
}

/** What a status says now. A wait counts up between polls too. */
export function useStatusText(status: NodeStatus): string {
  const ticks = waitingSince(status) === undefined ? tickNever : tickAlways;
  return useSyncExternalStore(ticks, () => statusText(status, Date.now() / 1000));
}

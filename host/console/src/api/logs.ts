// Reading, searching and changing logs.

import { request } from "./http";
import { parseExact } from "./json";
import { type Message, unpack } from "./message";

export interface Page {
  messages: Message[];
  /** The position after its last message. */
  next: string;
  /** The oldest position that the partition keeps, and its end. */
  start: string;
  end: string;
  gaps: { reason: string }[];
}

export interface SearchPage extends Omit<Page, "start"> {
  done: boolean;
  bytes_searched: number;
  filter_errors: number;
  bytes_left: number;
}

/** What to look for: `text`, or a jq `filter`, from a `position` on. */
export type Query = Record<string, string>;

function pathOf(log: string, action = "", query: Query = {}): string {
  return `/v1/logs/${encodeURIComponent(log)}${action}?${new URLSearchParams(query)}`;
}

async function readMessages<T>(path: string, signal?: AbortSignal): Promise<T> {
  const page = parseExact(await (await request(path, { signal })).text()) as { messages: unknown[][] };
  return { ...page, messages: page.messages.map(unpack) } as T;
}

export function readPage(log: string, partition: number, query: Query): Promise<Page> {
  return readMessages(pathOf(log, "", { partition: String(partition), ...query }));
}

/** Searches for about a second at the most. */
export function searchPage(log: string, partition: number, query: Query, signal: AbortSignal): Promise<SearchPage> {
  return readMessages(pathOf(log, "/search", { partition: String(partition), ...query }), signal);
}

/** The browser writes it to a file as it comes, so it may be of any size. */
export function download(log: string, query: Query): void {
  Object.assign(document.createElement("a"), {
    href: pathOf(log, "/export", query),
    download: `${log}.ndjson`,
  }).click();
}

async function warningsOf(path: string, method: string): Promise<string[]> {
  const { warnings = [] } = (await (await request(path, { method })).json()) as { warnings?: string[] };
  return warnings;
}

/** Gives the server's warnings. */
export function changeLog(log: string, settings: Query): Promise<string[]> {
  return warningsOf(pathOf(log, "", settings), "PUT");
}

/** Gives the server's warnings. */
export function deleteLog(log: string): Promise<string[]> {
  return warningsOf(pathOf(log), "DELETE");
}

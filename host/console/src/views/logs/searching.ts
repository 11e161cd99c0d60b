// A search is many short requests, one partition after another. To cancel it is to stop asking.

import { useEffect, useRef, useState } from "react";

import { asText } from "../../api/json";
import { type Query, searchPage } from "../../api/logs";
import type { Message } from "../../api/message";
import type { Log } from "../../api/types";
import { sum } from "../../ui/format";

/** It pauses after so many matches, or sooner if they are large. */
const BATCH = 200;
const BATCH_CHARACTERS = 20_000_000;

export interface Match extends Message {
  partition: number;
}

export interface Searching {
  query: Query;
  state: "running" | "paused" | "done";
  matches: Match[];
  /** Where it goes on. With no position, that is the query's own. */
  partition: number;
  position?: string;
  bytes: number;
  bytesInPartition: number;
  /** From 0 to 1. */
  progress: number;
  gaps: string[];
  /** How many messages the filter has failed on. */
  filterErrors: number;
  error?: unknown;
}

/** Makes one request. `shown` matches were there before this batch began. */
async function advance(log: Log, search: Searching, shown: number, signal: AbortSignal): Promise<Searching> {
  const { partition, position } = search;
  const query = {
    ...search.query,
    ...(position && { position }),
    limit: String(shown + BATCH - search.matches.length),
  };
  const page = await searchPage(log.name, partition, query, signal);
  const matches = [...search.matches, ...page.messages.map((message) => ({ ...message, partition }))];
  const bytesInPartition = search.bytesInPartition + page.bytes_searched;
  const share = page.done ? 1 : bytesInPartition / Math.max(1, bytesInPartition + page.bytes_left);
  const batch = matches.slice(shown);
  const isFull = batch.length >= BATCH || sum(batch.map(({ value }) => asText(value).length)) > BATCH_CHARACTERS;
  const isDone = page.done && partition + 1 >= log.partitions;
  return {
    ...search,
    ...(page.done
      ? { partition: partition + 1, position: undefined, bytesInPartition: 0 }
      : { position: page.next, bytesInPartition }),
    state: isDone ? "done" : isFull ? "paused" : "running",
    matches,
    bytes: search.bytes + page.bytes_searched,
    filterErrors: search.filterErrors + page.filter_errors,
    progress: (partition + share) / log.partitions,
    gaps: [...new Set([...search.gaps, ...page.gaps.map(({ reason }) => reason)])],
  };
}

interface Searcher {
  search: Searching | undefined;
  start(query: Query): void;
  cancel(): void;
  resume(): void;
}

export function useSearch(log: Log): Searcher {
  const [search, setSearch] = useState<Searching>();
  const running = useRef<AbortController>(undefined);
  useEffect(() => () => running.current?.abort(), []);

  const run = async (from: Searching) => {
    running.current?.abort();
    const { signal } = (running.current = new AbortController());
    let current: Searching = { ...from, state: "running", error: undefined };
    setSearch(current);
    while (current.state === "running") {
      const before = current;
      current = await advance(log, before, from.matches.length, signal).catch((error: unknown) => ({
        ...before,
        state: "paused",
        error,
      }));
      if (signal.aborted) return;
      setSearch(current);
    }
  };
  return {
    search,
    start: (query) =>
      void run({
        query,
        state: "running",
        matches: [],
        partition: 0,
        bytes: 0,
        bytesInPartition: 0,
        progress: 0,
        gaps: [],
        filterErrors: 0,
      }),
    cancel() {
      running.current?.abort();
      setSearch((now) => (now?.state === "running" ? { ...now, state: "paused" } : now));
    },
    resume: () => search && void run(search),
  };
}

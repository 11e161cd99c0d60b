import { ChevronLeft, ChevronRight, ChevronsLeft, Radio, ScrollText } from "lucide-react";
import { type ReactNode, useCallback, useState } from "react";
import useSWR from "swr";

import { request } from "../api/http";
import { asText, parseExact } from "../api/json";
import { type Message, unpack } from "../api/message";
import { useLogs } from "../api/queries";
import type { Log, LogPage } from "../api/types";
import { bytes, plural } from "../ui/format";
import { MessageRow } from "../ui/Messages";
import { Empty, Loading, Picker, Problem, Toolbar } from "../ui/parts";
import { go, href } from "../ui/route";

const PAGE = 100;

type Page = Omit<LogPage, "messages"> & { messages: Message[] };

/** With no position it is the newest page, so following a log costs the same at any rate. */
async function readPage(log: string, partition: string, position?: string): Promise<Page> {
  const query = new URLSearchParams(
    position ? { partition, position, limit: `${PAGE}` } : { partition, last: `${PAGE}` },
  );
  const page = parseExact(await (await request(`/v1/logs/${log}?${query}`)).text()) as LogPage;
  return { ...page, messages: page.messages.map(unpack) };
}

function SendHint({ log }: { log: string }): ReactNode {
  return <pre className="value">echo hello | nodeyard send {log}</pre>;
}

function Partition({ log, partition, position }: { log: Log; partition: string; position?: string }): ReactNode {
  /** Held apart from the poll, whose last answer may be on its way still. */
  const [frozen, setFrozen] = useState<Page>();
  const [filter, setFilter] = useState("");
  /** The positions of the pages that Next has left. A log is read only forwards. */
  const [trail, setTrail] = useState<string[]>([]);
  const isFollowing = !position && !frozen;
  const { data: latest, error } = useSWR(
    ["log", log.name, partition, position],
    () => readPage(log.name, partition, position),
    {
      refreshInterval: isFollowing ? 1000 : 0,
      revalidateOnFocus: isFollowing,
      keepPreviousData: true,
      compare: (one, other) =>
        one?.next === other?.next && one?.end === other?.end && one?.messages[0]?.id === other?.messages[0]?.id,
    },
  );
  const page = (position ? undefined : frozen) ?? latest;
  const freeze = useCallback(() => setFrozen(page), [page]);
  const show = (at: string | undefined, newTrail: string[] = []) => {
    setTrail(newTrail);
    setFrozen(undefined);
    go("logs", log.name, partition, ...(at ? [at] : []));
  };
  const matching = (page?.messages ?? []).filter(
    ({ key, value }) => !filter || `${key} ${asText(value)}`.toLowerCase().includes(filter.toLowerCase()),
  );
  const partitions = Array.from({ length: log.partitions }, (_, index) => `p${index}`);
  return (
    <section className="log" aria-label={`Log ${log.name}`}>
      <Toolbar title={log.name}>
        {partitions.length > 1 && (
          <Picker
            label="Partition"
            options={partitions}
            value={`p${partition}`}
            onChange={(other) => go("logs", log.name, other.slice(1))}
          />
        )}
        <small className="grow">{position ? `From ${position}, oldest first` : `The last ${PAGE}, newest first`}</small>
        <input
          type="search"
          aria-label="Filter this page"
          placeholder="Filter this page"
          value={filter}
          onChange={(event) => setFilter(event.target.value)}
        />
        <input
          className="position"
          aria-label="Go to position"
          placeholder="Go to SEG:OFF"
          onKeyDown={({ key, currentTarget }) => key === "Enter" && show(currentTarget.value.trim())}
        />
        <button onClick={() => show("start")}>
          <ChevronsLeft />
          Oldest
        </button>
        <button disabled={!position || trail.length === 0} onClick={() => show(trail.at(-1), trail.slice(0, -1))}>
          <ChevronLeft />
          Back
        </button>
        <button
          disabled={!position || !page || page.next === page.end}
          onClick={() => show(page?.next, [...trail, position ?? ""])}
        >
          Next
          <ChevronRight />
        </button>
        <button aria-pressed={isFollowing} onClick={() => (isFollowing ? freeze() : show(undefined))}>
          <Radio />
          Follow
        </button>
      </Toolbar>
      <Problem error={error} />
      <Problem error={page?.gaps.map((gap) => `Some messages cannot be read: ${gap.reason}`).join("\n")} />
      <div className="messages" key={position}>
        {(position ? matching : matching.toReversed()).map((message) => (
          <MessageRow key={message.id} message={message} onOpen={freeze} />
        ))}
        {page?.messages.length === 0 && (
          <Empty icon={ScrollText} title={position ? "No messages from here on" : "No messages yet"}>
            <p>Append one, and follow the log to see it arrive.</p>
            <SendHint log={log.name} />
          </Empty>
        )}
        {matching.length === 0 && Boolean(page?.messages.length) && (
          <p className="hint">Nothing on this page matches.</p>
        )}
      </div>
    </section>
  );
}

export function Logs({ route: [name, partition = "0", position] }: { route: string[] }): ReactNode {
  const { data: logs, error } = useLogs();
  if (!logs) return <Loading error={error} />;
  const log = name ? logs.find((listed) => listed.name === name) : logs[0];
  return (
    <div className="split">
      {logs.length > 0 && (
        <nav className="log-list" aria-label="Logs">
          {logs.map((listed) => (
            <a key={listed.name} href={href("logs", listed.name)} aria-current={listed === log && "page"}>
              <strong>{listed.name}</strong>
              <small>
                {bytes(listed.size)} · {plural(listed.partitions, "partition")}
              </small>
            </a>
          ))}
        </nav>
      )}
      {log ? (
        <Partition key={`${log.name}/${partition}`} log={log} partition={partition} position={position} />
      ) : (
        <Empty icon={ScrollText} title={name ? `No log is named ${name}` : "No logs yet"}>
          <p>A log is made by its first message.</p>
          <SendHint log={name || "events"} />
        </Empty>
      )}
    </div>
  );
}

import { Download, Search as SearchIcon } from "lucide-react";
import { type ReactNode, useState } from "react";

import type { Log } from "../../api/types";
import { bytes, count } from "../../ui/format";
import { MessageRow } from "../../ui/Messages";
import { Picker, Problem } from "../../ui/parts";
import { PeriodPicker } from "../../ui/PeriodPicker";
import { href } from "../../ui/route";
import { DatedMessages } from "./DatedMessages";
import { exportLog } from "./exporting";
import { type Match, type Searching, useSearch } from "./searching";

/** By the name of the server's parameter. */
const MODES = {
  text: { title: "Text", example: "Text in a VALUE or a KEY, in any case" },
  filter: { title: "jq filter", example: '.status >= 500 and .method == "GET"' },
};

function summaryOf({ state, matches, bytes: searched, progress }: Searching): string {
  const found = `${count(matches.length)} ${matches.length === 1 ? "match" : "matches"}`;
  if (state === "done") return `${found} in ${bytes(searched)}, oldest first`;
  return `${found} so far, in ${bytes(searched)} (${Math.floor(progress * 100)}%)${state === "paused" ? ". There may be more." : ""}`;
}

export function Search({ log, onLeave }: { log: Log; onLeave(): void }): ReactNode {
  const [mode, setMode] = useState<keyof typeof MODES>("text");
  const [wanted, setWanted] = useState("");
  const [position, setPosition] = useState("start");
  const { search, start, cancel, resume } = useSearch(log);
  const row = (match: Match) => (
    <MessageRow message={match} place={log.partitions > 1 ? `p${match.partition} ${match.id}` : undefined}>
      <a href={href("logs", log.name, match.partition, match.id)} onClick={onLeave}>
        Show it in the log
      </a>
    </MessageRow>
  );
  return (
    <>
      <form
        className="row log-bar"
        role="search"
        onSubmit={(event) => {
          event.preventDefault();
          start({ [mode]: wanted, position });
        }}
      >
        <Picker
          label="Search by"
          options={["text", "filter"]}
          textOf={(name) => MODES[name].title}
          value={mode}
          onChange={setMode}
        />
        <input
          type="search"
          className="wanted"
          aria-label="Search for"
          placeholder={MODES[mode].example}
          value={wanted}
          required
          spellCheck={false}
          onChange={(event) => setWanted(event.target.value)}
        />
        <PeriodPicker value={position} onChange={setPosition} />
        <button className="primary">
          <SearchIcon />
          Find
        </button>
      </form>
      {search && !(search.error && search.bytes === 0) && (
        <div className="row log-bar">
          {search.state === "running" && <progress aria-label="Search" value={search.progress} />}
          <small className="grow" role="status">
            {summaryOf(search)}
            {search.filterErrors > 0 && ` (the filter fails on ${count(search.filterErrors)}, as it does on text)`}
          </small>
          {search.state === "running" && <button onClick={cancel}>Cancel</button>}
          {search.state === "paused" && <button onClick={resume}>Search on</button>}
          {search.matches.length > 0 && (
            <button onClick={() => exportLog(log.name, "all matches", search.query)}>
              <Download />
              Export matches
            </button>
          )}
        </div>
      )}
      <Problem error={search?.error} />
      <Problem error={search?.gaps.map((reason) => `Some messages cannot be read: ${reason}`).join("\n")} />
      <div className="messages">
        <DatedMessages messages={search?.matches ?? []} row={row} />
        {!search && (
          <p className="hint">The server looks through every partition of {log.name}, from the oldest message on.</p>
        )}
      </div>
    </>
  );
}

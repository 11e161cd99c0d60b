import { MailCheck, Trash2, Undo2 } from "lucide-react";
import { type ReactNode, useState } from "react";

import { call } from "../api/commands";
import { asNumber } from "../api/json";
import { unpack } from "../api/message";
import { useDeadLetters } from "../api/queries";
import type { DeadLetter } from "../api/types";
import { confirmed } from "../ui/dialogs";
import { count, dateTime, excerpt, plural } from "../ui/format";
import { MessageRow } from "../ui/Messages";
import { Action, Empty, Loading, Toolbar } from "../ui/parts";
import { href } from "../ui/route";

const PAGE = 50;

async function requeue(id: string): Promise<string> {
  const { requeued, skipped } = await call<{ requeued: number; skipped: number }>("dead-letters", "requeue", id);
  return `Requeued ${plural(requeued, "letter")}.${skipped ? ` Left ${count(skipped)} whose worker is gone.` : ""}`;
}

async function purge(id: string): Promise<string | undefined> {
  const question = id === "all" ? "Purge all dead letters?" : "Purge this dead letter?";
  if (!(await confirmed(question, "A purged letter cannot be requeued.", "Purge"))) return;
  const { purged } = await call<{ purged: number }>("dead-letters", "purge", id);
  return `Purged ${plural(purged, "letter")}.`;
}

function Letter({ letter }: { letter: DeadLetter }): ReactNode {
  const { id, worker, node, source } = letter;
  return (
    <article className="card letter" aria-label={`Letter ${id}`}>
      <header className="row">
        <div className="grow">
          <h2>{excerpt(letter.reason, 2000)}</h2>
          <small>
            {dateTime(asNumber(letter.time))} · at{" "}
            <a href={href("graph", worker.replace(/\.p\d+$/, ""))}>{`${worker}/${node}`}</a>
            {source && (
              <>
                {" · from "}
                <a href={href("logs", source.log, source.partition, source.position)}>
                  {`${source.log}.p${source.partition} ${source.position}`}
                </a>
              </>
            )}
          </small>
        </div>
        <Action icon={Undo2} label="Requeue" run={() => requeue(id)} />
        <Action icon={Trash2} label="Purge" run={() => purge(id)} />
      </header>
      <MessageRow message={unpack(letter.message)} />
    </article>
  );
}

export function DeadLetters(): ReactNode {
  /** The `after` of each page so far but the first. */
  const [trail, setTrail] = useState<string[]>([]);
  const { data: page, error } = useDeadLetters(trail.at(-1) ?? "", PAGE);
  if (!page) return <Loading error={error} />;
  if (page.total === 0) {
    return (
      <Empty icon={MailCheck} title="No dead letters">
        <p>A message that a node rejects or fails on waits here with the reason. Mend the cause, then requeue it.</p>
      </Empty>
    );
  }
  return (
    <>
      <Toolbar title="Dead letters">
        <small className="grow">{count(page.total)} open, oldest first</small>
        {trail.length > 0 && <button onClick={() => setTrail(trail.slice(0, -1))}>Back</button>}
        {page.next && <button onClick={() => setTrail([...trail, page.next ?? ""])}>Next</button>}
        <Action icon={Undo2} label="Requeue all" run={() => requeue("all")} />
        <Action icon={Trash2} label="Purge all" run={() => purge("all")} />
      </Toolbar>
      <div className="page" key={trail.length}>
        {page.letters.map((letter) => (
          <Letter key={letter.id} letter={letter} />
        ))}
        {page.letters.length === 0 && <p className="hint">This page is done with. Go back for the earlier ones.</p>}
      </div>
    </>
  );
}

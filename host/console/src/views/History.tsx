import { type ReactNode, useState } from "react";
import useSWR from "swr";

import { type Deployment, readVersions, rollBack, type Subject, type Version } from "../api/history";
import { refresh } from "../api/queries";
import { Dialog } from "../ui/dialogs";
import { dateTime } from "../ui/format";
import { Badge, Problem, Warnings } from "../ui/parts";
import { TextDiff } from "../ui/TextDiff";
import { complain, report } from "../ui/toasts";

const ROLL_BACK = "Roll back";
const OPEN = "Open as a draft";
const FRESH = { shouldRetryOnError: false, revalidateOnFocus: false };

const textOf = (version: Version | undefined) => version?.tsl ?? version?.config ?? "";

function Effects({ deployment: { restarts, afresh, renames, warnings } }: { deployment: Deployment }): ReactNode {
  const restarted = restarts.length > 0 ? `It restarts ${restarts.join(", ")}. ` : "";
  return (
    <>
      <small>{restarted}State and cursors stay as they are now, and what was written stays written.</small>
      {renames.map(({ from, to }) => (
        <small key={to}>
          The cursor and state of {from} are carried over to {to}.
        </small>
      ))}
      <Warnings warnings={[...afresh, ...warnings]} />
    </>
  );
}

interface Props {
  subject: Subject;
  onRolledBack?(): Promise<void>;
  /** Takes an earlier script to be edited, with nothing deployed. */
  onOpen?(tsl: string): void;
  onClose(): void;
}

/** The kept versions, and what going back to each would change. */
export function History({ subject, onRolledBack, onOpen, onClose }: Props): ReactNode {
  const [visit] = useState(Math.random);
  const { data: versions, error } = useSWR(["history", visit], () => readVersions(subject), FRESH);
  const [number, setNumber] = useState<number>();
  const current = versions?.find((version) => version.current);
  const chosen = versions?.find((version) => (number === undefined ? !version.current : version.version === number));
  const earlier = chosen?.current ? undefined : chosen;
  const { data: planned, error: obstacle } = useSWR(
    earlier ? ["rollback", visit, earlier.version] : null,
    () => rollBack(subject, earlier?.version ?? 0, true),
    FRESH,
  );

  const goBack = async ({ version }: Version) => {
    const { warnings } = await rollBack(subject, version, false);
    report(`Rolled ${subject.name} back to version ${version}`, warnings);
    await onRolledBack?.();
    await refresh();
  };
  const close = (action: string | undefined) => {
    onClose();
    if (earlier && action === OPEN) onOpen?.(textOf(earlier));
    if (earlier && action === ROLL_BACK) goBack(earlier).catch(complain);
  };
  const actions = [earlier && ROLL_BACK, earlier && onOpen && OPEN].filter((action) => typeof action === "string");
  return (
    <Dialog title={`History of ${subject.name}`} actions={actions} isMainDisabled={!planned} isWide onClose={close}>
      <Problem error={error} />
      <div className="history">
        <div className="versions" role="group" aria-label="Versions">
          {versions?.map((listed) => (
            <button
              key={listed.version}
              type="button"
              aria-pressed={listed === chosen}
              onClick={() => setNumber(listed.version)}
            >
              <span className="row">
                <strong>Version {listed.version}</strong>
                {listed.current && <Badge tone="good">current</Badge>}
              </span>
              <small>
                {dateTime(listed.time)}
                {listed.restores !== null && ` · as ${listed.restores}`}
              </small>
            </button>
          ))}
        </div>
        <div className="stack">
          {versions && !chosen && (
            <p className="hint">There is no earlier version. Each change keeps the one before it.</p>
          )}
          {chosen?.current && <pre className="value">{textOf(chosen) || `Digest ${chosen.digest}`}</pre>}
          {earlier && (
            <>
              <h3>What going back to version {earlier.version} changes</h3>
              {subject.kind === "plugin" && earlier.digest !== current?.digest && (
                <p>
                  The code becomes that of the digest <code>{earlier.digest.slice(0, 16)}</code>.
                </p>
              )}
              {textOf(current) !== textOf(earlier) && <TextDiff before={textOf(current)} after={textOf(earlier)} />}
              <Problem error={obstacle} />
              {planned && <Effects deployment={planned} />}
            </>
          )}
        </div>
      </div>
    </Dialog>
  );
}

import { History, Rocket, Trash2 } from "lucide-react";
import type { ReactNode } from "react";

import { call } from "../../api/commands";
import { readScript } from "../../api/queries";
import type { Topology } from "../../api/types";
import { confirmed } from "../../ui/dialogs";
import { plural } from "../../ui/format";
import { Action } from "../../ui/parts";
import { go } from "../../ui/route";
import { caution } from "../../ui/toasts";
import { type Draft, forgetDraft, isChanged, NEW_SCRIPT, normalised } from "./draft";

/** The script that the server has now; null if it has no such topology. */
export async function readDeployed(name: string): Promise<string | null> {
  const { topologies } = await call<{ topologies: Topology[] }>("topologies", "list");
  return topologies.some((topology) => topology.name === name) ? normalised(await readScript(name)) : null;
}

interface Props {
  name: string;
  topology: Topology | undefined;
  draft: Draft;
  onDeployed(text: string): void;
  onReverted(draft: Draft): void;
}

/** The buttons that change a topology on the server, or go back to it. */
export function Deployment({ name, topology, draft, onDeployed, onReverted }: Props): ReactNode {
  const deploy = async () => {
    const deployed = await readDeployed(name);
    const warning = "It was changed elsewhere since you began. Deploying replaces those changes.";
    if (deployed !== null && deployed !== draft.base && !(await confirmed(`Replace ${name}?`, warning, "Replace")))
      return;
    const { warnings } = await call<{ warnings: string[] }>("topologies", "save", name, draft.text);
    onDeployed(draft.text);
    if (warnings.length === 0) return `Deployed ${name}.`;
    caution([`Deployed ${name}, with ${plural(warnings.length, "warning")}:`, ...warnings].join("\n"));
  };
  const revert = async () => {
    const base = await readDeployed(name);
    onReverted({ text: base ?? NEW_SCRIPT, base });
  };
  const remove = async () => {
    const effect = topology?.source === "both" ? "Its plugin's version runs again." : "Its workers stop.";
    if (!(await confirmed(`Delete ${name}?`, `${effect} Its state, cursors and logs stay.`, "Delete"))) return;
    await call("topologies", "delete", name);
    forgetDraft(name);
    go();
    return `Deleted ${name}.`;
  };
  return (
    <>
      {topology && topology.source !== "stock" && <Action icon={Trash2} label="Delete" run={remove} />}
      <Action icon={History} label="Revert" disabled={!isChanged(draft)} run={revert} />
      <Action className="primary" icon={Rocket} label="Deploy" disabled={!isChanged(draft)} run={deploy} />
    </>
  );
}

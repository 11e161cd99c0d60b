import type { ReactNode } from "react";

import type { NodeStatus, Topology, Worker } from "../api/types";
import { plural } from "../ui/format";
import { Badge } from "../ui/parts";
import { href } from "../ui/route";
import { useStatusText } from "../ui/waiting";

/** A topology's name in a list, with the number of its warnings if it has any. */
export function nameWithWarnings(name: string, topologies: Topology[] | undefined): string {
  const count = topologies?.find((listed) => listed.name === name)?.warnings.length;
  return count ? `${name} (${plural(count, "warning")})` : name;
}

/** Leads to the editor, which shows each warning at its line. */
export function WarningCount({ topology: { name, warnings } }: { topology: Topology }): ReactNode {
  if (warnings.length === 0) return null;
  return (
    <a href={href("edit", name)} title={warnings.join("\n")}>
      <Badge tone="warn">{plural(warnings.length, "warning")}</Badge>
    </a>
  );
}

export function StatusText({ status }: { status: NodeStatus }): ReactNode {
  return useStatusText(status);
}

export function WorkerHealth({ worker }: { worker: Worker }): ReactNode {
  if (worker.status !== "running") return <Badge tone="bad">{worker.status}</Badge>;
  return worker.stale ? <Badge tone="warn">stale</Badge> : <Badge tone="good">running</Badge>;
}

export function TopologyHealth({ topology, workers }: { topology: Topology; workers: Worker[] }): ReactNode {
  const well = workers.filter((worker) => worker.status === "running" && !worker.stale).length;
  if (topology.error) return <Badge tone="bad">error</Badge>;
  if (workers.length === 0) {
    return topology.active ? <Badge tone="warn">starting</Badge> : <Badge tone="idle">inactive</Badge>;
  }
  if (well === workers.length) return <Badge tone="good">running</Badge>;
  return <Badge tone={well ? "warn" : "bad"}>{well ? `${well} of ${workers.length} running` : "down"}</Badge>;
}

import type { ReactNode } from "react";

import type { Topology, Worker } from "../api/types";
import { Badge } from "../ui/parts";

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

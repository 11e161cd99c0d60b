import { ReactFlowProvider } from "@xyflow/react";
import { Bug, PencilRuler, Play, SearchX, X } from "lucide-react";
import { type ReactNode, useMemo, useState } from "react";

import { call } from "../../api/commands";
import { useClasses, useScript, useTopologies } from "../../api/queries";
import { debugOf } from "../../api/sampling";
import type { Topology } from "../../api/types";
import { useLiveNodes, useWorkers } from "../../api/workers";
import { readGraph } from "../../tsl/script";
import { bytes, plural, rate, sum } from "../../ui/format";
import { Action, Empty, Loading, Picker, Problem, Toolbar } from "../../ui/parts";
import { go, href } from "../../ui/route";
import { nameWithWarnings, TopologyHealth, WarningCount } from "../health";
import { NoTopologies } from "../NewTopology";
import { Canvas } from "./Canvas";
import { drawLive, drawScript } from "./drawing";
import { Inspector } from "./Inspector";
import { useLayout } from "./layout";
import { LiveMessages } from "./LiveMessages";

function DebugPanel({ topology, onClose }: { topology: string; onClose(): void }): ReactNode {
  const source = useMemo(() => debugOf(topology), [topology]);
  return (
    <aside className="panel" aria-label="Debug">
      <header className="row">
        <h2 className="grow">Debug</h2>
        <button className="quiet" aria-label="Close" onClick={onClose}>
          <X />
        </button>
      </header>
      <LiveMessages source={source} whenEmpty="Wire a Dumper into this topology, and what it prints appears here." />
    </aside>
  );
}

function TopologyGraph({ topology, topologies }: { topology: Topology; topologies: Topology[] }): ReactNode {
  const { name } = topology;
  const [selected, setSelected] = useState<string>();
  const [showsDebug, setShowsDebug] = useState(false);
  const classes = useClasses();
  const workers = useWorkers().data?.filter(({ type }) => type === name);
  const { data: live } = useLiveNodes(workers?.map((worker) => worker.name));
  const isLive = live && [...live.values()].some((nodes) => nodes.size > 0);
  const { data: script, error } = useScript(isLive === false ? name : undefined);
  const drawing = useMemo(() => {
    if (classes && isLive) return drawLive(live, classes);
    return classes && script !== undefined ? drawScript(readGraph(script, classes), classes) : undefined;
  }, [classes, isLive, live, script]);
  const layout = useLayout(name, drawing);
  if (!drawing || !layout || !workers || !live) return <Loading error={error} />;

  const node = drawing.nodes.find((drawn) => drawn.name === selected);
  const toggleDebug = () => {
    setShowsDebug(!showsDebug || Boolean(node));
    setSelected(undefined);
  };
  return (
    <>
      <Toolbar title="Graph">
        <Picker
          label="Topology"
          options={topologies.map((listed) => listed.name)}
          textOf={(listed) => nameWithWarnings(listed, topologies)}
          value={name}
          onChange={(other) => go("graph", other)}
        />
        <TopologyHealth topology={topology} workers={workers} />
        <WarningCount topology={topology} />
        <small className="grow">
          {workers.length > 0 &&
            [
              plural(workers.length, "worker"),
              rate(sum(workers.map((worker) => worker.rate))),
              `${bytes(sum(workers.map((worker) => worker.behind)))} behind`,
            ].join(" · ")}
        </small>
        {!topology.active && (
          <Action
            icon={Play}
            label="Activate"
            run={() => call("topologies", "activate", name).then(() => `Activated ${name}.`)}
          />
        )}
        <button aria-pressed={showsDebug && !node} onClick={toggleDebug}>
          <Bug />
          Debug
        </button>
        <a className="button" href={href("edit", name)}>
          <PencilRuler />
          Edit
        </a>
      </Toolbar>
      <div className="split">
        <Canvas drawing={drawing} layout={layout} selected={selected} onSelect={setSelected}>
          <div className="canvas-note">
            <Problem error={topology.error ?? workers.find((worker) => worker.error)?.error} />
            {!node && (
              <small>
                {drawing.nodes.length > 0
                  ? "Select a node to watch its messages, read its state and call its verbs."
                  : "This topology has no nodes. Edit it to add some."}
              </small>
            )}
          </div>
        </Canvas>
        {node && <Inspector key={node.name} node={node} live={live} onClose={() => setSelected(undefined)} />}
        {!node && showsDebug && <DebugPanel topology={name} onClose={toggleDebug} />}
      </div>
    </>
  );
}

export function Graph({ route: [name] }: { route: string[] }): ReactNode {
  const { data: topologies, error } = useTopologies();
  if (!topologies) return <Loading error={error} />;
  if (topologies.length === 0) return <NoTopologies />;
  const topology = name ? topologies.find((listed) => listed.name === name) : topologies[0];
  if (!topology) {
    return (
      <Empty icon={SearchX} title={`No topology is named ${name}`}>
        <p>
          <a href={href("edit", name ?? "")}>Edit and deploy it</a>, or choose another in the{" "}
          <a href={href()}>overview</a>.
        </p>
      </Empty>
    );
  }
  return (
    <ReactFlowProvider key={topology.name}>
      <TopologyGraph topology={topology} topologies={topologies} />
    </ReactFlowProvider>
  );
}

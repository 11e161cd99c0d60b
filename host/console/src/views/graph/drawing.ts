// What the canvas draws, made from a script or from running workers.

import type { Classes, LiveNode, NodeClass, NodeStatus } from "../../api/types";
import type { LiveNodes } from "../../api/workers";
import { routeIn, splitWords } from "../../tsl/arguments";
import { nodeOf, type Script, type Wire } from "../../tsl/script";
import { waitingSince } from "../../ui/waiting";

export interface Traffic {
  count: number;
  rate: number;
}

export interface DrawnNode {
  name: string;
  /** Empty for a node that is only named here, such as one from an included script. */
  className: string;
  arguments: string;
  schema?: NodeClass;
  traffic?: Traffic;
  status?: NodeStatus;
}

export interface DrawnWire extends Wire {
  traffic?: Traffic;
  /** It is one of its source's arguments, and no `connect_node` makes it. */
  isRoute?: boolean;
}

export interface Drawing {
  nodes: DrawnNode[];
  wires: DrawnWire[];
}

/** Adds a node for each end of a wire that has none. */
function withLooseEnds({ nodes, wires }: Drawing): Drawing {
  const loose = new Set(wires.flatMap(({ source, target }) => [source, target]));
  nodes.forEach(({ name }) => loose.delete(name));
  return { nodes: [...nodes, ...[...loose].map((name) => ({ name, className: "", arguments: "" }))], wires };
}

/** Adds a wire for each route, unless its two nodes are joined already. */
function withRoutes(wires: Wire[], routes: Wire[]): DrawnWire[] {
  const all: DrawnWire[] = [...wires];
  for (const route of routes) {
    const isJoined = all.some(({ source, target }) => source === route.source && target === route.target);
    if (!isJoined) all.push({ ...route, isRoute: true });
  }
  return all;
}

export function drawScript({ text, nodes, wires }: Script, classes: Classes): Drawing {
  const drawn = [...nodes.values()].map(({ name, className, arguments: words }) => ({
    name,
    className,
    arguments: words.map(({ from, to }) => text.slice(from, to)).join(" "),
    schema: classes.get(className),
  }));
  const routes = [...nodes.values()].flatMap((node) =>
    node.routes.map(({ path }) => ({ source: node.name, target: nodeOf(path) })),
  );
  return withLooseEnds({ nodes: drawn, wires: withRoutes(wires, routes) });
}

const SEVERITY = ["grey", "green", "yellow", "red"];

/** Of two statuses of the same colour, the worse is the one that has waited longer. */
function worse(one: NodeStatus | undefined, other: NodeStatus | undefined): NodeStatus | undefined {
  const rise = SEVERITY.indexOf(other?.fill ?? "") - SEVERITY.indexOf(one?.fill ?? "");
  if (rise !== 0) return rise > 0 ? other : one;
  return (waitingSince(other) ?? Infinity) < (waitingSince(one) ?? Infinity) ? other : one;
}

/** Without the taps, which the server lists among them. */
export function targetsOf(node: LiveNode): string[] {
  return [node.target].flat().filter((target) => target && !target.includes("_sse:"));
}

/** The workers of one topology as one graph, their counts added up. */
export function drawLive(live: LiveNodes, classes: Classes): Drawing {
  const nodes = new Map<string, DrawnNode>();
  const wires = new Map<string, Wire>();
  const routes: Wire[] = [];
  for (const [name, node] of [...live.values()].flatMap((ofWorker) => [...ofWorker])) {
    const { traffic = { count: 0, rate: 0 }, status } = nodes.get(name) ?? {};
    nodes.set(name, {
      name,
      className: node.class,
      arguments: node.arguments,
      schema: classes.get(node.class),
      traffic: { count: traffic.count + node.counter, rate: traffic.rate + (node.rate ?? 0) },
      status: worse(status, node.paused ? { text: "paused", fill: "yellow" } : (node.status ?? undefined)),
    });
    for (const path of targetsOf(node)) {
      wires.set(`${name}/${nodeOf(path)}`, { source: name, target: nodeOf(path) });
    }
    for (const word of splitWords(node.arguments)) {
      const route = routeIn(classes.get(node.class)?.arguments ?? [], word);
      if (route) routes.push({ source: name, target: nodeOf(route.path) });
    }
  }
  // Nodes count and wires do not. A wire carries all that a source or a Tee counts, or all that
  // its target counts if no other leads there. Otherwise its share is unknown.
  const measured = withRoutes([...wires.values()], routes).map((wire, _, all) => {
    const source = nodes.get(wire.source);
    const hasRoutes = routes.some((route) => route.source === wire.source);
    const passesAll = !hasRoutes && (source?.schema?.many_targets || source?.schema?.accepts_fill === false);
    const isOnlyWayIn = all.filter(({ target }) => target === wire.target).length === 1;
    return {
      ...wire,
      traffic: isOnlyWayIn ? nodes.get(wire.target)?.traffic : passesAll ? source?.traffic : undefined,
    };
  });
  return withLooseEnds({ nodes: [...nodes.values()], wires: measured });
}

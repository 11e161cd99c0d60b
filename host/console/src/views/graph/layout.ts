import { graphlib, layout } from "@dagrejs/dagre";
import { useMemo, useRef } from "react";
import useSWR from "swr";

import { call } from "../../api/commands";
import type { Positions } from "../../api/types";
import { complain } from "../../ui/toasts";
import type { Drawing } from "./drawing";

export const NODE_SIZE = { width: 180, height: 50 };
/** Below a node are its counts and its status. */
const ROW_HEIGHT = NODE_SIZE.height + 60;

/** Names, and wires as pairs of them. */
type Shape = [string[], [string, string][]];

function arrange([names, wires]: Shape): Positions {
  const graph = new graphlib.Graph();
  graph.setGraph({ rankdir: "LR", ranksep: 64, nodesep: ROW_HEIGHT - NODE_SIZE.height });
  // By number, because dagre keeps nodes in plain objects, where a name such as `constructor` is taken.
  names.forEach((_, index) => graph.setNode(String(index), { ...NODE_SIZE }));
  wires.forEach(([source, target]) => graph.setEdge(String(names.indexOf(source)), String(names.indexOf(target)), {}));
  layout(graph);
  return new Map(
    names.map((name, index) => {
      const { x, y } = graph.node(String(index)) as { x: number; y: number };
      return [name, [Math.round(x), Math.round(y)]];
    }),
  );
}

/** The place given, or the first below it where no node is. */
export function freePlace(taken: Positions, [x, y]: [number, number]): [number, number] {
  const overlaps = ([left, top]: [number, number]) =>
    Math.abs(left - x) < NODE_SIZE.width && Math.abs(top - y) < NODE_SIZE.height + 20;
  return [...taken.values()].some(overlaps) ? freePlace(taken, [x, y + ROW_HEIGHT]) : [x, y];
}

function complete(shape: Shape, saved: Positions): Positions {
  const placed = new Map([...saved].filter(([name]) => shape[0].includes(name)));
  if (placed.size === shape[0].length) return placed;
  for (const [name, place] of arrange(shape)) {
    if (!placed.has(name)) placed.set(name, freePlace(placed, place));
  }
  return placed;
}

export interface Layout {
  positions: Positions;
  move(moved: Positions): void;
  /** Forgets the saved positions, so that every node is placed automatically. */
  reset(): void;
}

/** Where a topology's nodes are: as `layouts` has them, and the rest placed automatically. */
export function useLayout(topology: string, drawing: Drawing | undefined): Layout | undefined {
  const read = async () => {
    const { positions } = await call<{ positions: Record<string, unknown[]> | null }>("layouts", "get", topology);
    // Another client may have saved a number as `10.0`, which is read as raw JSON.
    return Object.entries(JSON.parse(JSON.stringify(positions ?? {})) as Record<string, [number, number]>);
  };
  const { data: saved, mutate } = useSWR(["layout", topology], read);
  const saving = useRef<Promise<unknown>>(undefined);
  // As text, so that counts which change every second do not bring a new layout.
  const shape = JSON.stringify([
    drawing?.nodes.map(({ name }) => name) ?? [],
    drawing?.wires.map(({ source, target }) => [source, target]) ?? [],
  ]);
  const positions = useMemo(() => saved && complete(JSON.parse(shape) as Shape, new Map(saved)), [shape, saved]);
  if (!positions || !saved) return undefined;

  const save = (all: Positions) => {
    void mutate([...all], { revalidate: false });
    const text = JSON.stringify(Object.fromEntries(all));
    // One after another, so that the last move is the one that stays.
    saving.current = Promise.resolve(saving.current)
      .then(() => call("layouts", "save", topology, text))
      .catch(complain);
  };
  return {
    positions,
    move: (moved) => save(new Map([...saved, ...positions, ...moved])),
    reset: () => save(new Map()),
  };
}

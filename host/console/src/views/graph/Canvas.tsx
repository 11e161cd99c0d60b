import {
  Background,
  ControlButton,
  Controls,
  type Edge,
  type EdgeChange,
  type NodeChange,
  ReactFlow,
  useReactFlow,
  useStore,
} from "@xyflow/react";
import { Network } from "lucide-react";
import { type DragEvent, type ReactNode, useEffect, useRef, useState } from "react";

import type { Positions } from "../../api/types";
import type { Wire } from "../../tsl/script";
import { rate } from "../../ui/format";
import type { Drawing } from "./drawing";
import { type Layout, NODE_SIZE } from "./layout";
import { type BoxNode, NodeBox } from "./NodeBox";

/** The media type under which a class is dragged from the palette. */
export const DRAGGED_CLASS = "application/x-nodeyard-class";

const NODE_TYPES = { box: NodeBox };
const FIT = { padding: 0.06, maxZoom: 1.1 };
const GRID: [number, number] = [10, 10];
const DELETE_KEYS = ["Delete", "Backspace"];

export interface Editing {
  add(className: string, place: [number, number]): void;
  connect(wire: Wire): void;
  remove(names: string[], wires: Wire[]): void;
}

interface Props {
  drawing: Drawing;
  layout: Layout;
  selected: string | undefined;
  onSelect(name: string | undefined): void;
  editing?: Editing;
  children?: ReactNode;
}

/** It needs a ReactFlowProvider around it. */
export function Canvas({ drawing, layout, selected, onSelect, editing, children }: Props): ReactNode {
  const flow = useReactFlow();
  const [dragged, setDragged] = useState<Positions>();
  const [selectedWire, setSelectedWire] = useState<string>();

  // The whole graph is kept in view, until someone pans, zooms or places a node.
  const staysFitted = useRef(true);
  const release = () => void (staysFitted.current = false);
  const size = useStore(({ width, height }) => `${width}x${height}`);
  const nodeCount = drawing.nodes.length;
  useEffect(() => {
    if (staysFitted.current && nodeCount > 0) void flow.fitView(FIT);
  }, [flow, size, nodeCount]);

  const nodes = drawing.nodes.map((node): BoxNode => {
    const [x, y] = dragged?.get(node.name) ?? layout.positions.get(node.name) ?? [0, 0];
    return {
      ...NODE_SIZE,
      id: node.name,
      type: "box",
      position: { x, y },
      measured: NODE_SIZE,
      selected: node.name === selected,
      ariaLabel: `${node.name}, ${node.className}`,
      data: { node },
    };
  });
  const edges = drawing.wires.map(({ source, target, traffic, isRoute }): Edge => ({
    id: `${source}/${target}`,
    source,
    target,
    label: traffic?.rate ? rate(traffic.rate) : undefined,
    className: [traffic?.rate ? "flowing" : "", isRoute ? "route" : ""].join(" "),
    selected: selectedWire === `${source}/${target}`,
    // A route goes with its conditions, so it is changed in its node's arguments.
    selectable: Boolean(editing) && !isRoute,
    focusable: Boolean(editing) && !isRoute,
    deletable: !isRoute,
  }));

  const changeNodes = (changes: NodeChange<BoxNode>[]) => {
    for (const change of changes) {
      if (change.type === "position" && change.position) {
        const moved: Positions = new Map([[change.id, [Math.round(change.position.x), Math.round(change.position.y)]]]);
        if (!change.dragging) layout.move(moved);
        setDragged(change.dragging ? moved : undefined);
      }
    }
    const choices = changes.filter((change) => change.type === "select");
    if (choices.length > 0) onSelect(choices.find((choice) => choice.selected)?.id);
  };
  const changeEdges = (changes: EdgeChange[]) => {
    const choices = changes.filter((change) => change.type === "select");
    if (choices.length > 0) setSelectedWire(choices.find((choice) => choice.selected)?.id);
  };
  const drop = (event: DragEvent) => {
    event.preventDefault();
    release();
    const className = event.dataTransfer.getData(DRAGGED_CLASS);
    const { x, y } = flow.screenToFlowPosition({ x: event.clientX, y: event.clientY });
    if (className) editing?.add(className, [Math.round(x - NODE_SIZE.width / 2), Math.round(y - NODE_SIZE.height / 2)]);
  };
  const arrange = () => {
    layout.reset();
    staysFitted.current = true;
    requestAnimationFrame(() => void flow.fitView(FIT));
  };

  return (
    <div className="canvas">
      <ReactFlow
        nodes={nodes}
        edges={edges}
        nodeTypes={NODE_TYPES}
        onNodesChange={changeNodes}
        onEdgesChange={changeEdges}
        onConnect={editing?.connect}
        onDelete={(gone) =>
          editing?.remove(
            gone.nodes.map(({ id }) => id),
            gone.edges,
          )
        }
        onDragOver={(event) => event.dataTransfer.types.includes(DRAGGED_CLASS) && event.preventDefault()}
        onDrop={drop}
        isValidConnection={({ source, target }) => source !== target}
        nodesConnectable={Boolean(editing)}
        deleteKeyCode={editing ? DELETE_KEYS : null}
        selectionKeyCode={null}
        multiSelectionKeyCode={null}
        panActivationKeyCode={null}
        connectionRadius={40}
        snapToGrid
        snapGrid={GRID}
        minZoom={0.2}
        selectNodesOnDrag={false}
        onNodeDragStart={release}
        onMove={(byHand) => byHand && release()}
      >
        <Background gap={20} size={1.4} />
        <Controls
          showInteractive={false}
          fitViewOptions={FIT}
          orientation="horizontal"
          onZoomIn={release}
          onZoomOut={release}
          onFitView={() => (staysFitted.current = true)}
        >
          <ControlButton
            className="arrange"
            onClick={arrange}
            title="Arrange automatically"
            aria-label="Arrange automatically"
          >
            <Network />
          </ControlButton>
        </Controls>
      </ReactFlow>
      {children}
    </div>
  );
}

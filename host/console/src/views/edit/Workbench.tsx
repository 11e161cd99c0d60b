import { useReactFlow, useStoreApi } from "@xyflow/react";
import { CircleAlert, CircleCheck, MousePointerClick, Redo2, TriangleAlert, Undo2 } from "lucide-react";
import { type ReactNode, type RefObject, useEffect, useMemo, useRef, useState } from "react";

import type { Classes, Topology } from "../../api/types";
import * as edits from "../../tsl/edits";
import { readGraph, type ScriptNode } from "../../tsl/script";
import { Badge, Empty, Loading, Picker, Toolbar } from "../../ui/parts";
import { go, href } from "../../ui/route";
import { complain } from "../../ui/toasts";
import { Canvas, type Editing } from "../graph/Canvas";
import { type Drawing, drawScript } from "../graph/drawing";
import { freePlace, NODE_SIZE, useLayout } from "../graph/layout";
import { nameWithWarnings } from "../health";
import { NewTopology } from "../NewTopology";
import { type ScriptProblem, useVerdict, type Verdict } from "./check";
import { Deployment } from "./Deployment";
import { draftNames, isChanged, useDraft } from "./draft";
import { Palette } from "./Palette";
import { Properties } from "./Properties";
import { type EditorHandle, ScriptEditor } from "./ScriptEditor";

function findingsOf(verdict: Verdict | undefined): ScriptProblem[] {
  return verdict?.problem ? [verdict.problem] : (verdict?.warnings ?? []);
}

/** Puts the script's error, or its warnings, under the nodes that their lines make. */
function withFindings(drawing: Drawing, verdict: Verdict | undefined, classes: Classes): Drawing {
  const findings = findingsOf(verdict);
  if (!verdict || findings.length === 0) return drawing;
  const made = [...readGraph(verdict.text, classes).nodes.values()];
  const lineOf = ({ statement }: ScriptNode) => verdict.text.slice(0, statement.from).split("\n").length;
  const ownerOf = ({ line, message }: ScriptProblem) => {
    const onLine = made.filter((node) => lineOf(node) === line);
    // A line may make several nodes, and most warnings name the one they are about.
    const named = message.split(/[^\w-]+/).find((word) => onLine.some(({ name }) => name === word));
    return named ?? onLine[0]?.name;
  };
  const byNode = Map.groupBy(findings, ownerOf);
  const fill = verdict.problem ? "red" : "yellow";
  const nodes = drawing.nodes.map((node) => {
    const text = byNode
      .get(node.name)
      ?.map(({ message }) => message)
      .join("\n");
    return text ? { ...node, status: { text, fill } } : node;
  });
  return { ...drawing, nodes };
}

function VerdictLine(props: { verdict?: Verdict; text: string; onGoTo(line: number): void }): ReactNode {
  const findings = findingsOf(props.verdict);
  const isCurrent = props.verdict?.text === props.text;
  const tone = props.verdict?.problem ? "bad" : findings.length > 0 ? "warn" : "good";
  return (
    <div className={`verdict ${tone}`} role="status" aria-label="Check" aria-busy={!isCurrent}>
      {{ bad: <CircleAlert />, warn: <TriangleAlert />, good: <CircleCheck /> }[tone]}
      <div>
        {findings.map(({ line, message }, index) => (
          <p key={index}>
            {line && (
              <button className="link" onClick={() => props.onGoTo(line)}>
                Line {line}:
              </button>
            )}{" "}
            {message}
          </p>
        ))}
        {findings.length === 0 && (isCurrent ? "No problems" : "Checking…")}
      </div>
    </div>
  );
}

/** On the whole page, because deleting a node leaves the focus nowhere. Text fields undo for themselves. */
function useUndoKeys(editor: RefObject<EditorHandle | null>): void {
  useEffect(() => {
    const press = (event: KeyboardEvent) => {
      const isInText = (event.target as HTMLElement).matches("input, .script");
      if (isInText || !(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "z") return;
      event.preventDefault();
      editor.current?.[event.shiftKey ? "redo" : "undo"]();
    };
    addEventListener("keydown", press);
    return () => removeEventListener("keydown", press);
  }, [editor]);
}

interface Props {
  name: string;
  deployed: string | null;
  topologies: Topology[];
  classes: Classes;
}

/** The script is the one truth: the canvas and the form are read from it, and change it. */
export function Workbench({ name, deployed, topologies, classes }: Props): ReactNode {
  const [draft, changeDraft] = useDraft(name, deployed);
  const [selected, setSelected] = useState<string>();
  const editor = useRef<EditorHandle>(null);
  const [flow, flowStore] = [useReactFlow(), useStoreApi()];
  const script = useMemo(() => readGraph(draft.text, classes), [draft.text, classes]);
  const verdict = useVerdict(name, draft.text);
  const drawing = useMemo(
    () => withFindings(drawScript(script, classes), verdict, classes),
    [script, verdict, classes],
  );
  const layout = useLayout(name, drawing);
  useUndoKeys(editor);
  if (!layout) return <Loading />;

  const apply = (changes: edits.Change[]) => {
    if (script.hasOpenQuote) complain("Close the open quote in the script first.");
    else editor.current?.apply(changes);
  };
  const editing: Editing = {
    add(className, place) {
      const added = edits.unusedName(script, className);
      layout.move(new Map([[added, place]]));
      apply(edits.addNode(script, className, added));
      setSelected(added);
    },
    connect(wire) {
      const keepsOthers = classes.get(script.nodes.get(wire.source)?.className ?? "")?.many_targets ?? false;
      apply(edits.connect(script, wire, keepsOthers));
    },
    remove: (names, wires) => apply(edits.remove(script, names, wires)),
  };
  const addInView = (className: string) => {
    const [{ x, y, zoom }, { width, height }] = [flow.getViewport(), flowStore.getState()];
    const middle: [number, number] = [
      Math.round((width / 2 - x) / zoom - NODE_SIZE.width / 2),
      Math.round((height / 4 - y) / zoom),
    ];
    editing.add(className, freePlace(layout.positions, middle));
  };
  const rename = (from: string, to: string) => {
    layout.move(new Map([[to, layout.positions.get(from) ?? [0, 0]]]));
    apply(edits.rename(script, from, to));
    setSelected(to);
  };

  const node = script.nodes.get(selected ?? "");
  const topology = topologies.find((listed) => listed.name === name);
  const names = [...new Set([...topologies.map((listed) => listed.name), ...draftNames(), name])].sort();
  return (
    <>
      <Toolbar title="Edit">
        <Picker
          label="Topology"
          options={names}
          textOf={(listed) => nameWithWarnings(listed, topologies)}
          value={name}
          onChange={(other) => go("edit", other)}
        />
        <NewTopology className="quiet" />
        {isChanged(draft) || !topology ? (
          <Badge tone="warn">not deployed</Badge>
        ) : (
          <a href={href("graph", name)}>See it run</a>
        )}
        <span className="grow" />
        <button className="quiet" aria-label="Undo" title="Undo" onClick={() => editor.current?.undo()}>
          <Undo2 />
        </button>
        <button className="quiet" aria-label="Redo" title="Redo" onClick={() => editor.current?.redo()}>
          <Redo2 />
        </button>
        <Deployment
          name={name}
          topology={topology}
          draft={draft}
          onDeployed={(base) => changeDraft({ base })}
          onReverted={({ text, base }) => {
            editor.current?.apply([{ from: 0, to: draft.text.length, insert: text }]);
            changeDraft({ base });
          }}
        />
      </Toolbar>
      <div className="split">
        <Palette classes={classes} onAdd={addInView} />
        <Canvas drawing={drawing} layout={layout} selected={selected} onSelect={setSelected} editing={editing}>
          {drawing.nodes.length === 0 && (
            <Empty icon={MousePointerClick} title="Drag a class here">
              <p>
                Begin with a Consumer, which reads a log, and end with a Topic, which writes one. Drag from port to port
                to wire them.
              </p>
            </Empty>
          )}
        </Canvas>
        <aside className="panel nokey" aria-label="Script">
          {node && (
            <Properties
              key={node.className}
              node={node}
              script={script}
              classes={classes}
              editing={editing}
              onRename={(to) => rename(node.name, to)}
              onArguments={(words) =>
                apply(edits.setArguments(script, node, classes.get(node.className)?.arguments ?? [], words))
              }
              onClose={() => setSelected(undefined)}
            />
          )}
          <h2 className="file-name">{name}.tsl</h2>
          <ScriptEditor
            ref={editor}
            text={draft.text}
            classes={classes}
            verdict={verdict}
            shown={node?.statement.from}
            onChange={(text) => changeDraft({ text })}
          />
          <VerdictLine verdict={verdict} text={draft.text} onGoTo={(line) => editor.current?.goToLine(line)} />
        </aside>
      </div>
    </>
  );
}

import { Trash2, X } from "lucide-react";
import { type ReactNode, useState } from "react";

import type { Classes } from "../../api/types";
import { fieldValues, withField } from "../../tsl/arguments";
import { isName } from "../../tsl/lexer";
import type { Script, ScriptNode } from "../../tsl/script";
import { ArgumentFields, type Values } from "../../ui/ArgumentFields";
import { Prose } from "../../ui/parts";
import type { Editing } from "../graph/Canvas";
import { CategoryIcon } from "../graph/NodeBox";

interface Props {
  node: ScriptNode;
  script: Script;
  classes: Classes;
  editing: Editing;
  onRename(name: string): void;
  onArguments(words: string[]): void;
  onClose(): void;
}

function NameField({ node, script, onRename }: Props): ReactNode {
  const [typed, setTyped] = useState(node.name);
  const isTaken = typed !== node.name && script.nodes.has(typed);
  const fault = isTaken ? "Another node has that name." : isName(typed) ? "" : "Use letters, digits, _ and -.";
  const finish = () => (fault || typed === node.name ? setTyped(node.name) : onRename(typed));
  return (
    <div className="field">
      <label htmlFor="node-name">name</label>
      <input
        id="node-name"
        value={typed}
        aria-invalid={Boolean(fault)}
        autoComplete="off"
        spellCheck={false}
        onChange={(event) => setTyped(event.target.value)}
        onBlur={finish}
        onKeyDown={({ key }) => key === "Enter" && finish()}
      />
      {typed !== node.name && (
        <small>{fault || "State and cursors go by name, so a renamed node starts afresh."}</small>
      )}
    </div>
  );
}

/** Wiring without a pointer. */
function Targets({ node, script, classes, editing }: Props): ReactNode {
  const wires = script.wires.filter(({ source }) => source === node.name);
  const candidates = [...script.nodes.values()].filter(
    ({ name, className }) =>
      name !== node.name &&
      classes.get(className)?.accepts_fill !== false &&
      !wires.some(({ target }) => target === name),
  );
  return (
    <div className="field">
      <label htmlFor="node-target">sends to</label>
      <div className="row">
        {wires.map((wire) => (
          <button key={wire.target} aria-label={`Unwire ${wire.target}`} onClick={() => editing.remove([], [wire])}>
            {wire.target}
            <X />
          </button>
        ))}
        <select
          id="node-target"
          className="grow"
          value=""
          onChange={(event) => editing.connect({ source: node.name, target: event.target.value })}
        >
          <option value="">Wire to…</option>
          {candidates.map(({ name }) => (
            <option key={name}>{name}</option>
          ))}
        </select>
      </div>
    </div>
  );
}

export function Properties(props: Props): ReactNode {
  const { node, classes, editing } = props;
  const schema = classes.get(node.className);
  const declared = schema?.arguments ?? [];
  const words = node.arguments.map((word) => word.text);
  // The fields show what was typed for as long as the script says the same, so that a default does not refill one.
  const [typed, setTyped] = useState<{ values: Values; words: string[] }>();
  const isInStep = typed && JSON.stringify(typed.words) === JSON.stringify(words);
  const change = (values: Values, index: number) => {
    const changed = withField(declared, words, index, values[index] ?? "");
    setTyped({ values, words: changed });
    props.onArguments(changed);
  };
  return (
    <section className="properties" aria-label={`Node ${node.name}`}>
      <header className="row">
        <CategoryIcon category={schema?.category} />
        <h2 className="grow">{node.className}</h2>
        <button
          className="quiet"
          aria-label="Delete node"
          title="Delete node"
          onClick={() => editing.remove([node.name], [])}
        >
          <Trash2 />
        </button>
        <button className="quiet" aria-label="Close" onClick={props.onClose}>
          <X />
        </button>
      </header>
      <div className="panel-body">
        <small>
          <Prose text={schema?.description ?? "The server has no such class."} />
        </small>
        {schema?.replaces_stock && <small>This class, from the plugin {schema.plugin}, replaces the stock one.</small>}
        <NameField key={node.name} {...props} />
        <ArgumentFields
          declared={declared}
          values={isInStep ? typed.values : fieldValues(declared, words)}
          onChange={change}
        />
        {schema?.has_target !== false && <Targets {...props} />}
      </div>
    </section>
  );
}

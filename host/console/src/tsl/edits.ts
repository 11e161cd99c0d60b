// Changes made on the canvas, as changes to the text. Each touches only the words it must, so comments,
// spacing and statements that the canvas does not show all stay.

import type { Argument } from "../api/types";
import { type Given, readArguments } from "./arguments";
import { quote, type Span, type Statement, type Word } from "./lexer";
import { nodeOf, type Script, type ScriptNode, verbOf, type Wire } from "./script";

export interface Change extends Span {
  insert: string;
}

/** How many words after each verb are paths of nodes. */
const PATHS = new Map([
  ...["connect_node", "disconnect_node", "set_sink"].map((verb) => [verb, 2] as const),
  ...["command_node", "tell_node", "send_node", "request_node"].map((verb) => [verb, 1] as const),
  ...["debug_state", "send_eof", "ping"].map((verb) => [verb, 1] as const),
]);

function mentions(statement: Statement, name: string): Word[] {
  const verb = verbOf(statement);
  const words =
    verb === "make_node" ? statement.words.slice(2, 3) : statement.words.slice(1, 1 + (PATHS.get(verb) ?? 0));
  return words.filter((word) => nodeOf(word.text) === name);
}

function isWiring(statement: Statement, source: string, target?: string): boolean {
  const [, from, to] = statement.words;
  const isOfTarget = target === undefined || nodeOf(to?.text ?? "") === target;
  return verbOf(statement) === "connect_node" && from?.text === source && isOfTarget;
}

/** Takes a statement out, and its line too if nothing else is on it. */
function erase(text: string, { from, to }: Span): Change {
  const lineStart = from === 0 ? 0 : text.lastIndexOf("\n", from - 1) + 1;
  const end = to + (/^[ \t]*;?[ \t]*/.exec(text.slice(to))?.[0].length ?? 0);
  const isAlone = text.slice(lineStart, from).trim() === "" && (text[end] ?? "\n") === "\n";
  return isAlone ? { from: lineStart, to: Math.min(end + 1, text.length), insert: "" } : { from, to: end, insert: "" };
}

/** Adds a line below a statement and its comment, or at the end. */
function addLine({ text }: Script, below: Statement | undefined, line: string): Change {
  const rest = below && /^[ \t;]*(#[^\n]*)?(?=\n|$)/.exec(text.slice(below.to));
  if (below) {
    const at = below.to + (rest?.[0].length ?? 0);
    return { from: at, to: at, insert: `\n${line}` };
  }
  return { from: text.length, to: text.length, insert: `${/(^|\n)$/.test(text) ? "" : "\n"}${line}\n` };
}

function lastOf(script: Script, ...verbs: string[]): Statement | undefined {
  return script.statements.findLast((statement) => verbs.includes(verbOf(statement)));
}

export function unusedName(script: Script, className: string): string {
  const stem = className.toLowerCase();
  let name = stem;
  for (let number = 2; script.nodes.has(name); number++) name = `${stem}${number}`;
  return name;
}

export function addNode(script: Script, className: string, name: string): Change[] {
  return [addLine(script, lastOf(script, "make_node"), `make_node ${className} ${name}`)];
}

export function connect(script: Script, { source, target }: Wire, keepsOthers: boolean): Change[] {
  if (script.wires.some((wire) => wire.source === source && wire.target === target)) return [];
  const line = `connect_node ${quote(source)} ${quote(target)}`;
  const last = lastOf(script, "make_node", "connect_node", "disconnect_node", "include");
  const old = keepsOthers ? undefined : script.statements.findLast((statement) => isWiring(statement, source));
  if (old && old.from > (lastOf(script, "make_node", "disconnect_node")?.from ?? 0)) {
    return [{ from: old.from, to: old.to, insert: line }];
  }
  const added = addLine(script, last, last && verbOf(last) === "make_node" ? `\n${line}` : line);
  return old ? [erase(script.text, old), added] : [added];
}

/** Takes out nodes with all that is said to them, and wires. */
export function remove(script: Script, names: string[], wires: Wire[]): Change[] {
  const isOnlyWire = ({ source }: Wire) => script.wires.filter((wire) => wire.source === source).length === 1;
  const isGone = (statement: Statement) =>
    names.some((name) => mentions(statement, name).length > 0) ||
    // An earlier wire that this one replaced must not come back.
    wires.some((wire) => isWiring(statement, wire.source, isOnlyWire(wire) ? undefined : wire.target));
  return script.statements.filter(isGone).map((statement) => erase(script.text, statement));
}

export function rename(script: Script, name: string, newName: string): Change[] {
  const words = script.statements.flatMap((statement) => mentions(statement, name));
  const routes = [...script.nodes.values()].flatMap((node) => node.routes).filter(({ path }) => nodeOf(path) === name);
  const renamed = ({ from, to }: Span, prefix: string, path: string): Change => ({
    from,
    to,
    insert: prefix + quote(path.replace(name, newName)),
  });
  return [
    ...words.map((word) => renamed(word, "", word.text)),
    ...routes.map(({ word, prefix, path }) => renamed(word, prefix, path)),
  ];
}

/** Gives a node other words. Those that are the same at the start and at the end are not touched. */
export function setArguments({ text }: Script, node: ScriptNode, declared: Argument[], words: string[]): Change[] {
  const old = node.arguments;
  const most = Math.min(old.length, words.length);
  let head = 0;
  while (head < most && old[head]?.text === words[head]) head++;
  let tail = 0;
  while (head + tail < most && old.at(-1 - tail)?.text === words.at(-1 - tail)) tail++;
  const replaced = old.slice(head, old.length - tail);
  const replacing = readArguments(declared, words).slice(head, words.length - tail);

  // The quotes decide whether a `<name>` is a variable, so a word that only moves or gains a name keeps its own.
  const writtenAs = (word: Word | undefined) => (word ? text.slice(word.from, word.to) : "");
  const spell = ({ prefix, value }: Given, inPlaceOf: Word | undefined) => {
    const find = (wanted: string) => writtenAs([inPlaceOf, ...replaced].find((word) => word?.text === wanted));
    const isLiteral = /^([\w-]+=)?'/.test(writtenAs(inPlaceOf));
    return find(prefix + value) || prefix + (find(value) || quote(value, isLiteral));
  };
  // A statement's arguments follow its verb, its class and its name.
  const endOfFirst = (count: number) => node.statement.words[2 + count]?.to ?? node.statement.to;
  const end = endOfFirst(head + replaced.length);
  const changes = replacing.map((given, index): Change => {
    const word = replaced[index];
    const insert = spell(given, word);
    return word ? { from: word.from, to: word.to, insert } : { from: end, to: end, insert: ` ${insert}` };
  });
  if (replacing.length < replaced.length)
    changes.push({ from: endOfFirst(head + replacing.length), to: end, insert: "" });
  return changes;
}

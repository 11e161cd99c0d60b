// Running what is typed in the shell.

import { call, command, payloadOf, send } from "../../api/commands";
import { asNumber, asText } from "../../api/json";
import { Kind, type Message } from "../../api/message";
import { readScript, refresh } from "../../api/queries";
import { jsonFault, sendToLog, sendToNode } from "../../api/sending";
import { expand, scan, type Word } from "../../tsl/lexer";
import { fullVerb, resolvePath } from "../../tsl/script";
import { tap, taps, untap } from "./taps";
import { checkUsage, helpOn, helpOnAll, SHELL_WORDS } from "./words";

const TAKES_JSON = ["send_json", "send_log_json"];
const NODE_OF_WORKER = /^([\w-]+\.p\d+)\/([^/]+)$/;

interface Screen {
  print(text: string): void;
  printTapped(text: string): void;
  clear(): void;
}

export class Session {
  path = "";
  private readonly variables = new Map<string, string>();

  constructor(private readonly screen: Screen) {}

  /** Runs statements until one fails. `places` are the services and workers. */
  async run(script: string, places: string[], including: string[] = []): Promise<void> {
    const { statements, hasOpenQuote } = scan(script);
    if (hasOpenQuote) throw new Error("a quote is not closed");
    for (const statement of statements) {
      const [first = "", ...rest] = this.spelledOut(this.expanded(script, statement.words), places);
      checkUsage(first, rest.length);
      if (first === "include") {
        const [name = ""] = rest;
        if (including.includes(name)) throw new Error(`${name} includes itself`);
        await this.run(await readScript(name), places, [...including, name]);
      } else {
        await this.obey(first, rest);
      }
    }
  }

  /** At the top, `workers list` is short for `command_node workers list`. */
  spelledOut(words: string[], places: string[]): string[] {
    const isShort = !this.path && places.includes(words[0]?.split("/")[0] ?? "") && !SHELL_WORDS.has(words[0] ?? "");
    return isShort ? ["command_node", ...words, ...(words.length === 1 ? ["help"] : [])] : words;
  }

  /** JSON may be written bare, and then keeps the quotes that TSL would take off. So does a line of several words for a log. */
  private expanded(script: string, words: Word[]): string[] {
    const [verb, , firstOfRest] = words;
    const rest = script.slice(firstOfRest?.from ?? Infinity, words.at(-1)?.to);
    const isBareJson = TAKES_JSON.includes(verb?.text ?? "") && (/^[{[]/.test(rest) || !jsonFault(rest));
    const isBareLine = verb?.text === "send_log" && words.length > 3;
    if (isBareJson || isBareLine) return [...this.expanded(script, words.slice(0, 2)), rest];
    return words.map(({ from, to }) => expand(script.slice(from, to), (name) => this.lookUp(name)));
  }

  private lookUp(name: string): string {
    const value = this.variables.get(name);
    if (value === undefined) throw new Error(`unknown variable <${name}>; put it in single quotes if it is plain text`);
    return value;
  }

  private async obey(first: string, rest: string[]): Promise<void> {
    const [path = "", ...words] = rest;
    const to = resolvePath(this.path, path);
    switch (fullVerb(first)) {
      case "cd":
        this.path = path ? to : "";
        return;
      case "pwd":
        return this.screen.print(`/${this.path}`);
      case "echo":
        return this.screen.print(rest.join(" "));
      case "var": {
        const [, name, value = ""] = /^([A-Za-z_][\w.-]*) ?= ?(.*)$/s.exec(rest.join(" ")) ?? [];
        if (!name) throw new Error("usage: var NAME = VALUE");
        this.variables.set(name, value);
        return;
      }
      case "command_node":
        return this.command(to, words[0] ?? "", words.slice(1));
      case "send_json":
        return sendToNode(to, { format: "JSON", text: words.join(" ") });
      case "send_log":
      case "send_log_json":
        await sendToLog(path, { format: first === "send_log" ? "Text" : "JSON", text: words.join(" ") });
        return this.screen.print(`appended to ${path}`);
      case "tap":
        return this.tap(to);
      case "untap":
        if (path && !taps.get().has(to)) throw new Error(`${to} is not tapped`);
        return (path ? [to] : [...taps.get().keys()]).forEach(untap);
      case "clear":
        return this.screen.clear();
      case "help":
        return this.help(rest);
      case "tell_node":
        return this.send({ type: Kind.INFO, to, value: words.join(" ") });
      case "send_node":
        return this.send({ type: Kind.BYTESTREAM, to, value: `${words.join(" ")}\n` });
      case "request_node":
        return this.send({ type: Kind.REQUEST, to, value: words.join(" ") });
      case "send_eof":
        return this.send({ type: Kind.EOF, to });
      case "ping":
        return this.send({ type: Kind.PING, to, value: Date.now() / 1000 });
      default:
        return this.command(this.path, first, rest);
    }
  }

  /** `connect NODE` taps, as in `nodeyard cli`. Passed on, the `disconnect` that ends it would cut the real wire. */
  private async command(to: string, verb: string, words: string[]): Promise<void> {
    const node = words.length === 1 ? `${to}/${words[0]}` : "";
    if (fullVerb(verb) === "connect_node" && NODE_OF_WORKER.test(node)) return this.tap(node);
    if (fullVerb(verb) === "disconnect_node" && NODE_OF_WORKER.test(node)) {
      if (taps.get().has(node)) return untap(node);
      throw new Error(`${node} is not tapped. To cut its wire, name the target too: ${verb} ${words[0]} TARGET`);
    }
    return this.send(command(to, verb, words));
  }

  private async tap(path: string): Promise<void> {
    const [, worker, node] = NODE_OF_WORKER.exec(path) ?? [];
    if (!worker || !node) throw new Error("name a node of a worker, such as NAME.p0/NODE, or cd into the worker first");
    // This fails, with the server's words, if there is no such node.
    await call(worker, "dump_node", node);
    // The last poll may be from before the worker started.
    await refresh();
    await tap(worker, node, this.screen.printTapped);
    const obstacle = taps.get().get(path)?.obstacle;
    if (obstacle) {
      untap(path);
      throw new Error(obstacle);
    }
  }

  private async help(topics: string[]): Promise<void> {
    const own = helpOn(topics[0] ?? "");
    if (own) return this.screen.print(own);
    await this.send(command(this.path, "help", topics));
    if (topics.length === 0) this.screen.print(`\n${helpOnAll()}`);
  }

  private async send(message: Partial<Message>): Promise<void> {
    for (const reply of await send([message])) {
      const payload = payloadOf(reply);
      const isPing = reply.type & Kind.PING;
      this.screen.print(
        isPing ? `round trip: ${Math.round(Date.now() - asNumber(payload) * 1000)} ms` : asText(payload, 2),
      );
    }
  }
}

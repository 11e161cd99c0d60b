// The shell's words, as TSL has them.

import { command, payloadOf, send } from "../../api/commands";
import { asNumber, asText } from "../../api/json";
import { Kind, type Message } from "../../api/message";
import { readScript } from "../../api/queries";
import { expand, scan } from "../../tsl/lexer";
import { fullVerb, resolvePath } from "../../tsl/script";

/** Each word, with its usage and how many arguments it needs. */
export const SHELL_WORDS = new Map<string, [string, number]>([
  ["cd", ["[PATH]", 0]],
  ["pwd", ["", 0]],
  ["command_node", ["PATH VERB [ARGUMENTS...]", 2]],
  ["tell_node", ["PATH [TEXT...]", 1]],
  ["send_node", ["PATH [TEXT...]", 1]],
  ["request_node", ["PATH VERB...", 2]],
  ["send_eof", ["[PATH]", 0]],
  ["ping", ["[PATH]", 0]],
  ["var", ["NAME = VALUE", 1]],
  ["include", ["NAME", 1]],
  ["echo", ["[TEXT...]", 0]],
]);

export class Session {
  path = "";
  private readonly variables = new Map<string, string>();

  constructor(private readonly print: (text: string) => void) {}

  /** Runs statements until one fails. `places` are the services and workers. */
  async run(script: string, places: string[], including: string[] = []): Promise<void> {
    const { statements, hasOpenQuote } = scan(script);
    if (hasOpenQuote) throw new Error("a quote is not closed");
    for (const statement of statements) {
      const words = statement.words.map(({ from, to }) => expand(script.slice(from, to), (name) => this.lookUp(name)));
      const [first = "", ...rest] = this.spelledOut(words, places);
      const [usage, needed = 0] = SHELL_WORDS.get(fullVerb(first)) ?? [];
      if (rest.length < needed) throw new Error(`usage: ${first} ${usage}`);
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
        return this.print(`/${this.path}`);
      case "echo":
        return this.print(rest.join(" "));
      case "var": {
        const [, name, value = ""] = /^([A-Za-z_][\w.-]*) ?= ?(.*)$/s.exec(rest.join(" ")) ?? [];
        if (!name) throw new Error("usage: var NAME = VALUE");
        this.variables.set(name, value);
        return;
      }
      case "command_node":
        return this.send(command(to, words[0] ?? "", words.slice(1)));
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
        return this.send(command(this.path, first, rest));
    }
  }

  private async send(message: Partial<Message>): Promise<void> {
    for (const reply of await send([message])) {
      const payload = payloadOf(reply);
      const isPing = reply.type & Kind.PING;
      this.print(isPing ? `round trip: ${Math.round(Date.now() - asNumber(payload) * 1000)} ms` : asText(payload, 2));
    }
  }
}

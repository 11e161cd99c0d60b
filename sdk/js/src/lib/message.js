/** @import * as api from "../index.js" */

import { expectString, expectU32 } from "./checks.js";
import { fieldJsonOf, fieldOf } from "./fields.js";
import { groupKeyOf } from "./group-key.js";

/** @type {typeof api.Type} */
export const Type = Object.freeze({
  BYTESTREAM: 1,
  EOF: 2,
  PING: 4,
  COMMAND: 8,
  STRUCT: 16,
  ERROR: 32,
  INFO: 64,
  REQUEST: 128,
  RESPONSE: 256,
  NOREPLY: 512,
});

/** A message is data if it has one of these bits and none of `SIGNAL_BITS`. */
export const DATA_BITS = Type.BYTESTREAM | Type.STRUCT;
export const SIGNAL_BITS = Type.EOF | Type.PING | Type.COMMAND | Type.REQUEST | Type.RESPONSE | Type.ERROR;

const SLOT = String.raw`("[^"\\]*(?:\\.[^"\\]*)*"|[^",]+),`;
/** All that comes before VALUE. The slots are kept as text, so that a number in one is never rounded. */
const HEAD = new RegExp(String.raw`^\[\d+,` + SLOT.repeat(5));
const [TIMESTAMP, FROM, TO, ID, KEY] = [1, 2, 3, 4, 5];

/** @param {string} json */
function asText(json) {
  return json[0] === '"' ? JSON.parse(json) : json;
}

/** @implements {api.Message} */
export class Message {
  /** @param {string} packed */
  constructor(packed) {
    this.packed = packed;
    this.type = parseInt(packed.slice(1, 11));
    // Plain properties, since private ones are slower in the engine's interpreter.
    /** @type {string[] | undefined} */
    this._head = undefined;
    /** @type {any} */
    this._value = undefined;
  }

  /** The text before VALUE, and then that of each slot in it. */
  get head() {
    this._head ??= HEAD.exec(this.packed) ?? undefined;
    if (!this._head) throw new SyntaxError(`not a packed message: ${this.packed.slice(0, 80)}`);
    return this._head;
  }

  get isStruct() {
    return (this.type & Type.STRUCT) !== 0;
  }

  get timestamp() {
    return Number(this.head[TIMESTAMP]) || 0;
  }

  get from() {
    return asText(this.head[FROM]);
  }

  get to() {
    return asText(this.head[TO]);
  }

  get id() {
    return asText(this.head[ID]);
  }

  get key() {
    return asText(this.head[KEY]);
  }

  get value() {
    // The native parser is through the envelope sooner than interpreted code can find its end.
    return (this._value ??= JSON.parse(this.packed)[6]);
  }

  get text() {
    return this.type === Type.BYTESTREAM && typeof this.value === "string" ? this._value : asText(this.json);
  }

  get json() {
    return this.packed.slice(this.head[0].length, -1).trim();
  }

  /** @param {string} path */
  field(path) {
    return fieldOf(this.value, expectString(path, "a field's path"));
  }

  /** @param {string} path */
  groupKey(path) {
    const json = fieldJsonOf(this.json, expectString(path, "a field's path"));
    return json === undefined ? undefined : groupKeyOf(json);
  }
}

/**
 * The lines of a batch. Only `\n` ends one.
 * @param {string} batch
 */
export function linesOf(batch) {
  const lines = batch.split("\n");
  if (lines.at(-1) === "") lines.pop();
  return lines;
}

/** @param {string[]} lines */
export function batchOf(lines) {
  return lines.length === 0 ? "" : lines.join("\n") + "\n";
}

/**
 * A packed line with the time, FROM, ID and KEY of `source`, or else of a message made now.
 * @param {number} type
 * @param {string} json VALUE
 * @param {Message | undefined} source
 * @param {api.Envelope | undefined} envelope
 */
export function pack(type, json, source, envelope) {
  const head = source ? source.head : ["", String(Date.now() / 1000), '""', '""', '""', '""'];
  let to = '""';
  let key = head[KEY];
  if (envelope !== undefined) {
    if (typeof envelope !== "object") throw new TypeError("an envelope is an object, such as { key }");
    if (envelope.type !== undefined) type = expectU32(envelope.type, "type");
    if (envelope.to !== undefined) to = JSON.stringify(expectString(envelope.to, "to"));
    if (envelope.key !== undefined) {
      key = JSON.stringify(typeof envelope.key === "number" ? String(envelope.key) : expectString(envelope.key, "key"));
    }
  }
  return `[${type},${head[TIMESTAMP]},${head[FROM]},${to},${head[ID]},${key},${json}]`;
}

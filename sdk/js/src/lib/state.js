// Durable state behind a write-back cache. The cache may outlast a call, because the host replaces
// an instance whenever it drops that instance's writes.

/** @import * as api from "../index.js" */
/** @import { Entry, Host } from "./host.js" */

import { expectString, toJson } from "./checks.js";
import { Failure } from "./failure.js";

const CACHE_CHARACTERS = 4 << 20;
const ENTRY_OVERHEAD = 128;
/** In the cache: the key has no value. No JSON text is empty. */
const ABSENT = "";

/**
 * The key as the host will have it, which keeps UTF-8: two halves of surrogate pairs are one key there.
 * @param {unknown} key
 */
export function stateKey(key) {
  return expectString(key, "a state key").toWellFormed();
}

/**
 * @param {string} key
 * @param {string | undefined} json
 */
export function decode(key, json) {
  try {
    return json ? JSON.parse(json) : undefined;
  } catch (cause) {
    throw new Failure(`state key ${JSON.stringify(key)} does not hold JSON`, { cause });
  }
}

/**
 * @param {(prefix: string, after: string | undefined) => Entry[]} fetchPage
 * @returns {api.StateReader["scan"]}
 */
export function scanner(fetchPage) {
  return function* scan(prefix = "", { after } = {}) {
    let page = fetchPage(stateKey(prefix), after === undefined ? undefined : stateKey(after));
    while (page.length > 0) {
      for (const [key, json] of page) yield [key, decode(key, json)];
      page = fetchPage(stateKey(prefix), page[page.length - 1][0]);
    }
  };
}

export class StateCache {
  /** @param {Host} host */
  constructor(host) {
    this.host = host;
    /** @type {Map<string, string>} JSON text, so that no caller can change a value behind the cache's back. */
    this.values = new Map();
    /** @type {Set<string>} */
    this.dirty = new Set();
    /** @type {{key: string, before: string | undefined}[]} Since `keep`. `undefined` is whatever the host has. */
    this.changes = [];
    this.size = 0;
    /** Whether `keep` has anything to do. */
    this.touched = false;
  }

  /** @param {string} key */
  read(key) {
    let json = this.values.get(key);
    if (json === undefined) {
      json = this.host.get(key) ?? ABSENT;
      this.store(key, json);
    }
    return json;
  }

  /**
   * @param {string} key
   * @param {string} json
   */
  write(key, json) {
    this.changes.push({ key, before: this.store(key, json) });
    this.dirty.add(key);
  }

  /**
   * Returns what the cache held.
   * @param {string} key
   * @param {string} json
   */
  store(key, json) {
    const before = this.values.get(key);
    this.size += json.length + (before === undefined ? ENTRY_OVERHEAD + key.length : -before.length);
    this.values.set(key, json);
    this.touched = true;
    return before;
  }

  /** Takes back the changes since `keep`. */
  undo() {
    for (const { key, before } of this.changes.splice(0).reverse()) {
      this.store(key, before ?? this.host.get(key) ?? ABSENT);
      this.dirty.add(key);
    }
  }

  keep() {
    this.changes.length = 0;
    this.touched = false;
    if (this.size > CACHE_CHARACTERS) {
      this.flush();
      this.values.clear();
      this.size = 0;
    }
  }

  flush() {
    // What `undo` would have asked the host for is about to be overwritten.
    for (const change of this.changes) change.before ??= this.host.get(change.key) ?? ABSENT;
    for (const key of this.dirty) this.host.put(key, this.values.get(key) || undefined);
    this.dirty.clear();
  }
}

/**
 * What authors see of the cache.
 * @param {StateCache} cache
 * @returns {api.State}
 */
export function makeState(cache) {
  return {
    get: (key) => decode(key, cache.read(stateKey(key))),
    set: (key, value) => cache.write(stateKey(key), toJson(value, "a state value")),
    delete: (key) => cache.write(stateKey(key), ABSENT),
    add(key, amount = 1) {
      key = stateKey(key);
      if (!Number.isFinite(amount)) throw new TypeError(`the amount must be a finite number, not ${String(amount)}`);
      const json = cache.read(key);
      const sum = Number(json) + amount;
      if (!Number.isFinite(sum)) {
        throw new Failure(`cannot add ${amount} to state key ${JSON.stringify(key)}, which holds ${json.slice(0, 80)}`);
      }
      cache.write(key, String(sum));
      return sum;
    },
    scan: scanner((prefix, after) => {
      cache.flush();
      return cache.host.scan(prefix, after);
    }),
  };
}

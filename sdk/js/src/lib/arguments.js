// Declared arguments: as the WIT describes them, and from words to values.

/** @import * as api from "../index.js" */

import { Failure } from "./failure.js";

/**
 * @typedef {object} ArgumentType
 * @property {string} expected
 * @property {(word: string) => unknown} parse Gives `undefined`, or throws, for a word that does not fit.
 */

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** @type {Record<keyof api.ArgumentTypes, ArgumentType>} */
export const TYPES = {
  text: { expected: "text", parse: (word) => word },
  integer: {
    expected: "a whole number below 2^53",
    parse: (word) => (/^[+-]?\d+$/.test(word) && Number.isSafeInteger(Number(word)) ? Number(word) : undefined),
  },
  number: {
    expected: "a number",
    parse: (word) => (DECIMAL.test(word) && Number.isFinite(Number(word)) ? Number(word) : undefined),
  },
  boolean: {
    expected: "true or false",
    parse: (word) => (word === "true" || word === "false" ? word === "true" : undefined),
  },
  json: { expected: "JSON", parse: (word) => JSON.parse(word) },
};

/** @param {api.Arguments} [declared] */
export function describeArguments(declared = {}) {
  return Object.entries(declared).map(([name, argument]) => {
    const kind = argument.type ?? "text";
    /** @type {(value: unknown) => string} */
    const toWord = (value) => (kind === "json" ? JSON.stringify(value) : String(value));
    return {
      name,
      description: argument.description ?? "",
      kind,
      required: !argument.optional && argument.default === undefined,
      default: argument.default === undefined ? undefined : toWord(argument.default),
      choices: (argument.choices ?? []).map(toWord),
      repeated: Boolean(argument.repeated),
    };
  });
}

/** @param {string} message */
function misuse(message) {
  return new Failure(message, { code: "bad_arguments" });
}

/**
 * @param {ReturnType<typeof describeArguments>[number]} argument
 * @param {string} word
 */
function parseWord({ name, kind, choices }, word) {
  /** @param {string} expected */
  const unfit = (expected) => misuse(`${name} must be ${expected}, not ${JSON.stringify(word)}`);
  if (choices.length > 0 && !choices.includes(word)) throw unfit(`one of ${choices.join(" ")}`);
  let value;
  try {
    value = TYPES[kind].parse(word);
  } catch {
    // Reported below.
  }
  if (value === undefined) throw unfit(TYPES[kind].expected);
  return value;
}

/**
 * Values by name. The host has checked the words already, but a native test has no host to do so.
 * @param {api.Arguments | undefined} declared
 * @param {string[]} words
 * @returns {Record<string, any>}
 */
export function parseArguments(declared, words) {
  const described = describeArguments(declared);
  if (words.length > described.length && !described.at(-1)?.repeated) {
    throw misuse(`unexpected argument ${JSON.stringify(words[described.length])}`);
  }
  const entries = described.map((argument, index) => {
    const given = words.slice(index, argument.repeated ? undefined : index + 1);
    if (given.length === 0 && argument.required) throw misuse(`${argument.name} is missing`);
    if (given.length === 0 && argument.default !== undefined) given.push(argument.default);
    const values = given.map((word) => parseWord(argument, word));
    return [argument.name, argument.repeated ? values : values[0]];
  });
  return Object.fromEntries(entries);
}

/**
 * Puts each `name=value` in its place, as the host does before a node sees its words.
 * Only an optional argument can be named, and only after the required ones.
 * @param {api.Arguments | undefined} declared
 * @param {string[]} words
 */
export function placeNamedArguments(declared, words) {
  const described = describeArguments(declared);
  const requiredCount = described.filter(({ required }) => required).length;
  const positional = words.slice(0, requiredCount);
  /** @type {string[][]} The values given by name, for each argument. */
  const named = described.map(() => []);
  for (const word of words.slice(requiredCount)) {
    const index = described.findIndex(({ name, required }) => !required && word.startsWith(`${name}=`));
    if (index < 0) positional.push(word);
    else named[index].push(word.slice(word.indexOf("=") + 1));
  }
  parseArguments(declared, positional);

  const last = named.findLastIndex((values) => values.length > 0);
  const placed = [...positional];
  for (const [index, argument] of described.slice(0, last + 1).entries()) {
    const timesGiven = named[index].length + Number(index < positional.length);
    if (timesGiven > 1 && !argument.repeated) throw misuse(`${argument.name} is given twice`);
    if (timesGiven > 0) placed.push(...named[index]);
    else if (argument.default !== undefined) placed.push(argument.default);
    else throw misuse(`${argument.name} has no default, so it must be given if ${described[last].name} is`);
  }
  return placed;
}

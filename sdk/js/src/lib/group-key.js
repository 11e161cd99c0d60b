// One spelling for JSON values that are equal: the same that the host and the other SDKs give.

import { contentOf, partsOf, textOf } from "./fields.js";

/** A number is written without an exponent unless that would take more zeros than this. */
const MAX_ZEROS = 20;
const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;

/**
 * The text that a valid JSON value is grouped by.
 * @param {string} json
 */
export function groupKeyOf(json) {
  return json[0] === '"' ? textOf(json) : (spell(json) ?? json);
}

/**
 * Gives `undefined` for what has no better spelling, such as half a surrogate pair.
 * @param {string} json
 * @returns {string | undefined}
 */
function spell(json) {
  if (json[0] === "{") return spellObject(json);
  if (json[0] === "[") {
    const elements = partsOf(json).map(spell);
    return elements.includes(undefined) ? undefined : `[${elements.join(",")}]`;
  }
  if (json[0] === '"') {
    const content = contentOf(json);
    return content === undefined ? undefined : JSON.stringify(content);
  }
  const number = NUMBER.exec(json);
  return number ? spellNumber(number) : json;
}

/**
 * The order of UTF-8 bytes. `<` would put a surrogate pair before U+E000.
 * @param {string} one
 * @param {string} other
 */
function byCodePoint(one, other) {
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  return (one.codePointAt(at) ?? -1) - (other.codePointAt(at) ?? -1);
}

/** @param {string} json */
function spellObject(json) {
  const parts = partsOf(json);
  /** @type {Map<string, string>} */
  const members = new Map();
  for (let index = 0; index < parts.length; index += 2) {
    const name = contentOf(parts[index]);
    if (name === undefined) return undefined;
    members.set(name, parts[index + 1]);
  }
  const spelt = [];
  for (const [name, member] of [...members].sort(([one], [other]) => byCodePoint(one, other))) {
    const value = spell(member);
    if (value === undefined) return undefined;
    spelt.push(`${JSON.stringify(name)}:${value}`);
  }
  return `{${spelt.join(",")}}`;
}

/**
 * This works on the digits, so that no two different numbers are rounded into one.
 * @param {string[]} number A match of `NUMBER`.
 */
function spellNumber([, sign, whole, fraction = "", writtenExponent = "0"]) {
  const significant = (whole + fraction).replace(/^0+/, "");
  let length = significant.length;
  while (significant[length - 1] === "0") length--;
  if (length === 0) return "0";
  const exponent = Number(writtenExponent);
  if (exponent < -(2 ** 31) || exponent >= 2 ** 31) return undefined;
  const digits = significant.slice(0, length);
  // The decimal point stands after this many of the digits.
  const point = exponent + significant.length - fraction.length;
  if (point - length > MAX_ZEROS || point < -MAX_ZEROS) return `${sign}${digits}e${point - length}`;
  if (point >= length) return sign + digits + "0".repeat(point - length);
  if (point > 0) return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
  return `${sign}0.${"0".repeat(-point)}${digits}`;
}

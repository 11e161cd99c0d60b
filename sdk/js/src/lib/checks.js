// Checks on what authors pass in. They throw where the mistake is made, so that the stack names
// the author's line; at the boundary the same mistake would be a trap with no location.

/**
 * @param {unknown} value
 * @param {string} what
 * @returns {string}
 */
export function expectString(value, what) {
  if (typeof value === "string") return value;
  throw new TypeError(`${what} must be a string, not ${value === null ? "null" : typeof value}`);
}

/**
 * @param {unknown} value
 * @param {string} what
 * @returns {number}
 */
export function expectU32(value, what) {
  if (typeof value === "number" && value >>> 0 === value) return value;
  throw new TypeError(`${what} must be a whole number from 0 to 4294967295, not ${String(value)}`);
}

/**
 * Whole milliseconds, as the host takes them.
 * @param {number} delayMs
 */
export function toDelay(delayMs) {
  if (!Number.isFinite(delayMs)) throw new TypeError(`the delay must be a finite number, not ${String(delayMs)}`);
  return Math.min(Math.max(Math.ceil(delayMs), 0), Number.MAX_SAFE_INTEGER);
}

/**
 * @template T
 * @param {T} value
 * @param {readonly unknown[]} allowed
 * @param {string} what
 * @returns {T}
 */
export function expectOneOf(value, allowed, what) {
  if (allowed.includes(value)) return value;
  throw new TypeError(`${what} must be one of ${allowed.join(", ")}, not ${JSON.stringify(value)}`);
}

/**
 * One line of valid JSON: `JSON.stringify` writes NaN as null, and escapes half a surrogate pair.
 * @param {unknown} value
 * @param {string} what
 * @returns {string}
 */
export function toJson(value, what) {
  const json = JSON.stringify(value);
  if (json === undefined) throw new TypeError(`${what} must be a JSON value, not ${typeof value}`);
  return json;
}

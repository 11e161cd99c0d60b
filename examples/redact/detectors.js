// Finding personal data in text. Every repetition in these patterns is bounded, so that no input takes
// more than linear time.

/**
 * @typedef {object} Detector
 * @property {string} kind
 * @property {(text: string) => boolean} mayBeIn A quick test, which spares most text the pattern.
 * @property {RegExp} pattern
 * @property {(match: string) => boolean} [confirm]
 */

const LETTER = String.raw`a-z0-9\u00c0-\u1fff`;
const EMAIL = String.raw`[${LETTER}_.%+-][${LETTER}_.%+'-]{0,63}@(?:[${LETTER}-]{1,63}\.){1,8}[a-z\u00c0-\u1fff]{2,24}`;
const OCTET = String.raw`(?:25[0-5]|2[0-4]\d|[01]?\d?\d)`;
const GROUP = "[0-9a-f]{1,4}";
const GROUPS = `(?:${GROUP}(?::${GROUP}){0,6})?`;

/** Most text, and nearly every member's name, has neither, and so needs no closer look. */
const AT_OR_DIGIT = /[@\d]/;

/**
 * Luhn's check, which nine in ten other numbers fail.
 * @param {string} number
 */
function hasCheckDigit(number) {
  const digits = [...number.replace(/\D/g, "")].reverse().map(Number);
  const sum = digits.reduce((sum, digit, place) => sum + (place % 2 ? (digit * 2) % 9 || digit : digit), 0);
  return sum % 10 === 0;
}

/** @type {Detector[]} */
export const DETECTORS = [
  { kind: "email", mayBeIn: (text) => text.includes("@"), pattern: new RegExp(EMAIL, "gi") },
  {
    // Card networks begin with 2 to 6, which leaves out timestamps. Digits are unbroken, 4-4-4-4 or 4-6-5.
    kind: "card",
    mayBeIn: (text) => text.length >= 13,
    pattern: /[2-6](?<!\d\d|\d\.\d)\d{3}(?:\d{9,15}|([ -])\d{4}\1\d{4}\1\d{4}|([ -])\d{6}\2\d{4,5})(?!\d)/g,
    confirm: hasCheckDigit,
  },
  {
    kind: "ip",
    mayBeIn: (text) => text.includes("."),
    pattern: new RegExp(String.raw`\b(?<!\d\.)${OCTET}(?:\.${OCTET}){3}\b(?!\.\d)`, "g"),
  },
  {
    // One with no digit is more likely a name in code, such as `a::b`.
    kind: "ip",
    mayBeIn: (text) => text.includes(":"),
    pattern: new RegExp(String.raw`(?<!\w)(?:${GROUP}(?::${GROUP}){7}|${GROUPS}::${GROUPS})(?!\w)`, "gi"),
    confirm: (match) => /\d/.test(match),
  },
];

/**
 * Replaces each find with `[KIND]`.
 * @param {string} text
 * @param {Detector[]} detectors
 * @param {(kind: string) => void} onFind
 */
export function maskText(text, detectors, onFind) {
  if (!AT_OR_DIGIT.test(text)) return text;
  for (const { kind, mayBeIn, pattern, confirm } of detectors) {
    if (!mayBeIn(text)) continue;
    let masked = "";
    let copied = 0;
    pattern.lastIndex = 0;
    for (let match; (match = pattern.exec(text));) {
      if (confirm && !confirm(match[0])) {
        // A real one may begin inside it, as in "2024 4111 1111 1111 1111".
        pattern.lastIndex = match.index + 1;
        continue;
      }
      masked += `${text.slice(copied, match.index)}[${kind}]`;
      copied = pattern.lastIndex;
      onFind(kind);
    }
    text = masked + text.slice(copied);
  }
  return text;
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/**
 * Masks the strings, member names and numbers of JSON text. All else stays exactly as written,
 * where parsing it would round large numbers. Two names in one object may both become `[email]`.
 * @param {string} json
 * @param {(text: string) => string} mask
 */
export function maskJson(json, mask) {
  return json.replace(STRING_OR_NUMBER, (token) => {
    const text = token[0] === '"' ? JSON.parse(token) : token;
    const masked = mask(text);
    return masked === text ? token : JSON.stringify(masked);
  });
}

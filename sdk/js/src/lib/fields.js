// Finding a field by its path, as the host does: in a parsed value, or in JSON text that is known to be valid.

/** Digits with no needless zero. */
const INDEX = /^(?:0|[1-9]\d*)$/;
const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
/** What stands between two values, and then a string, a number, a literal or one bracket. */
const TOKEN = new RegExp(String.raw`[\s,:]*(${STRING}|[^\s,:"[\]{}]+|[[\]{}])`, "y");
const STRING_OR_BRACKET = new RegExp(String.raw`${STRING}|[[\]{}]`, "g");
const HALF_A_PAIR = /[\ud800-\udbff](?![\udc00-\udfff])|(?:^|[^\ud800-\udbff])[\udc00-\udfff]/;

/**
 * The whole path is tried as one name first, and then it is cut at each dot in turn, from the left.
 * @template T
 * @param {T} parent
 * @param {string} path
 * @param {(parent: T, name: string) => T | undefined} childOf
 * @returns {T | undefined}
 */
function find(parent, path, childOf) {
  let found = childOf(parent, path);
  for (let dot = path.indexOf("."); found === undefined && dot >= 0; dot = path.indexOf(".", dot + 1)) {
    const child = childOf(parent, path.slice(0, dot));
    if (child !== undefined) found = find(child, path.slice(dot + 1), childOf);
  }
  return found;
}

/**
 * @param {any} parent
 * @param {string} name
 */
function parsedChild(parent, name) {
  if (typeof parent !== "object" || parent === null) return undefined;
  if (Array.isArray(parent) && !INDEX.test(name)) return undefined;
  return Object.hasOwn(parent, name) ? parent[name] : undefined;
}

/**
 * @param {unknown} value
 * @param {string} path
 * @returns {any}
 */
export function fieldOf(value, path) {
  return find(value, path, parsedChild);
}

/**
 * Where an array or an object ends.
 * @param {string} json
 * @param {number} inside Just past its opening bracket.
 */
function nestedEnd(json, inside) {
  STRING_OR_BRACKET.lastIndex = inside;
  for (let depth = 1; depth > 0;) {
    const token = STRING_OR_BRACKET.exec(json)?.[0];
    if (token === undefined) return json.length;
    if (token === "[" || token === "{") depth++;
    else if (token === "]" || token === "}") depth--;
  }
  return STRING_OR_BRACKET.lastIndex;
}

/**
 * The JSON texts inside an array or an object. For an object, names and values take turns.
 * @param {string} json
 */
export function partsOf(json) {
  const parts = [];
  for (let at = 1; ;) {
    TOKEN.lastIndex = at;
    const token = TOKEN.exec(json)?.[1];
    if (token === undefined || token === "]" || token === "}") return parts;
    const start = TOKEN.lastIndex - token.length;
    at = token === "[" || token === "{" ? nestedEnd(json, start + 1) : TOKEN.lastIndex;
    parts.push(json.slice(start, at));
  }
}

/**
 * The content of a JSON string, or `undefined` if it has half a surrogate pair, which is valid JSON but no text.
 * @param {string} json
 * @returns {string | undefined}
 */
export function contentOf(json) {
  if (!json.includes("\\")) return json.slice(1, -1);
  const content = JSON.parse(json);
  return HALF_A_PAIR.test(content) ? undefined : content;
}

/**
 * The same, but with half a surrogate pair the escapes stay as written.
 * @param {string} json
 */
export function textOf(json) {
  return contentOf(json) ?? json.slice(1, -1);
}

/**
 * @param {string} parent
 * @param {string} name
 */
function writtenChild(parent, name) {
  if (parent[0] === "[") return INDEX.test(name) ? partsOf(parent)[Number(name)] : undefined;
  if (parent[0] !== "{") return undefined;
  const parts = partsOf(parent);
  for (let index = 0; index < parts.length; index += 2) {
    if (textOf(parts[index]) === name) return parts[index + 1];
  }
  return undefined;
}

/**
 * The JSON text of a field, whose numbers have all their digits.
 * @param {string} json
 * @param {string} path
 */
export function fieldJsonOf(json, path) {
  return find(json, path, writtenChild);
}

// Declaring nodes and services. A main module runs while it is built, so a mistake here stops the build.

/** @import * as api from "../index.js" */

import { TYPES, describeArguments } from "./arguments.js";
import { expectOneOf } from "./checks.js";

// The type of each property that a declaration may have. `!` marks those it must have.
const NODE = {
  name: "string!",
  description: "string",
  category: "string",
  arguments: "object",
  deterministic: "boolean",
  init: "function",
  fill: "function!",
  onSignal: "function",
  onTimer: "function",
  verbs: "object",
};
const SERVICE = { name: "string!", description: "string", verbs: "object!" };
const VERB = { description: "string", arguments: "object", run: "function!" };
const ARGUMENT = {
  type: "string",
  description: "string",
  default: "any",
  optional: "boolean",
  repeated: "boolean",
  choices: "array",
};

const [nodes, services] = [new WeakSet(), new WeakSet()];

/** @param {unknown} value */
function typeOf(value) {
  if (value === null) return "null";
  return Array.isArray(value) ? "array" : typeof value;
}

/**
 * @param {any} declaration
 * @param {Record<string, string>} shape
 * @param {string} owner
 */
function checkShape(declaration, shape, owner) {
  if (typeOf(declaration) !== "object") {
    throw new TypeError(`${owner} must be declared with an object, not ${typeOf(declaration)}`);
  }
  for (const property of Object.keys(declaration)) expectOneOf(property, Object.keys(shape), `${owner}: a property`);
  for (const [property, rule] of Object.entries(shape)) {
    const [wanted, found] = [rule.replace("!", ""), typeOf(declaration[property])];
    if (found === "undefined" && rule.endsWith("!")) throw new TypeError(`${owner}: ${property} is missing`);
    if (found !== "undefined" && found !== wanted && wanted !== "any") {
      throw new TypeError(`${owner}: ${property} must be of type ${wanted}, not ${found}`);
    }
  }
}

/**
 * @param {{arguments?: api.Arguments, verbs?: api.Verbs<any>}} declaration
 * @param {Record<string, string>} shape
 * @param {string} owner
 */
function check(declaration, shape, owner) {
  checkShape(declaration, shape, owner);
  for (const [name, argument] of Object.entries(declaration.arguments ?? {})) {
    checkShape(argument, ARGUMENT, `${owner}, argument ${name}`);
    expectOneOf(argument.type ?? "text", Object.keys(TYPES), `${owner}, argument ${name}: type`);
  }
  for (const [name, verb] of Object.entries(declaration.verbs ?? {})) check(verb, VERB, `${owner}, verb ${name}`);
}

/** @type {typeof api.defineNode} */
export function defineNode(definition) {
  check(definition, NODE, `node ${definition?.name ?? "with no name"}`);
  nodes.add(definition);
  return definition;
}

/** @type {typeof api.defineService} */
export function defineService(definition) {
  check(definition, SERVICE, `service ${definition?.name ?? "with no name"}`);
  services.add(definition);
  return definition;
}

/**
 * The nodes and services among a module's exports.
 * @param {Record<string, any>} module
 * @returns {{nodes: api.NodeDefinition[], services: api.ServiceDefinition[]}}
 */
export function definitionsIn(module) {
  const exported = [...new Set(Object.values(module))];
  return {
    nodes: exported.filter((value) => nodes.has(value)),
    services: exported.filter((value) => services.has(value)),
  };
}

/**
 * What the WIT's `class` and `service-info` have in common.
 * @param {api.NodeDefinition | api.ServiceDefinition} definition
 */
export function describe({ name, description = "", verbs = {} }) {
  const described = Object.entries(verbs).map(([name, verb]) => ({
    name,
    description: verb.description ?? "",
    arguments: describeArguments(verb.arguments),
  }));
  return { name, description, verbs: described };
}

/** @param {api.NodeDefinition} definition */
export function describeClass(definition) {
  return {
    ...describe(definition),
    category: definition.category ?? "Transform",
    arguments: describeArguments(definition.arguments),
    metadata: JSON.stringify({ deterministic: definition.deterministic ?? true }),
  };
}

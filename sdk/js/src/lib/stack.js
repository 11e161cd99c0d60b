// From the engine's stack, which knows only the bundle, to the author's files and lines.

/**
 * For each line of the bundle, where each stretch of it came from: its first column, and `FILE:LINE`.
 * The place is empty for the SDK's own code.
 * @typedef {[column: number, place: string][][]} Origins
 */

export const BUNDLE = "bundle.js";

const FRAME = /^\s*(.*?)@.*\bbundle\.js:(\d+):(\d+)$/gm;
const MAX_FRAMES = 8;

/**
 * The author's frames in `stack`, innermost first, each as `at NAME (FILE:LINE)`.
 * @param {string} stack
 * @param {Origins} origins
 */
export function authorFrames(stack, origins) {
  const frames = [...stack.matchAll(FRAME)].flatMap(([, caller, line, column]) => {
    const stretches = origins[Number(line) - 1] ?? [];
    const place = (stretches.findLast(([start]) => start < Number(column)) ?? stretches[0])?.[1];
    const name = caller.replace(/^async\*|[/<]+$/g, "");
    return place ? [name ? `at ${name} (${place})` : `at ${place}`] : [];
  });
  return frames.slice(0, MAX_FRAMES);
}

/**
 * Anything thrown, as an operator should read it.
 * @param {any} thrown
 * @param {Origins} origins
 */
export function explain(thrown, origins) {
  let text;
  try {
    text = thrown instanceof Error ? String(thrown) : `uncaught ${JSON.stringify(thrown)}`;
  } catch {
    text = `uncaught ${typeof thrown}`;
  }
  return [text, ...authorFrames(String(thrown?.stack ?? ""), origins)].join("\n    ");
}

// JSON that keeps every number as it was written.

declare global {
  interface JSON {
    rawJSON(text: string): unknown;
  }
}

/** Numbers that JavaScript would alter, such as big integers and `1.0`, become raw JSON. */
export function parseExact(text: string): unknown {
  return JSON.parse(text, (_key, value: unknown, context?: { source: string }) =>
    typeof value === "number" && context && context.source !== String(value) ? JSON.rawJSON(context.source) : value,
  );
}

/** Text as it is, and anything else as JSON. */
export function asText(value: unknown, indent?: number): string {
  return typeof value === "string" ? value : (JSON.stringify(value, null, indent) ?? "");
}

export function asNumber(value: unknown): number {
  return Number(asText(value)) || 0;
}

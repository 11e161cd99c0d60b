// A response's `text` and `json`, as the standard has them. The engine's own fail on bytes that are not UTF-8.

const decoder = new TextDecoder();

/** @this {Response} */
export async function text() {
  return decoder.decode(await this.arrayBuffer());
}

/** @this {Response} */
export async function json() {
  return JSON.parse(await text.call(this));
}

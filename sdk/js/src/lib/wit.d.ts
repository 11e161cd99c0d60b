// The modules that componentize-js makes of the WIT's imports. A function with a `result` throws
// an error whose `payload` is the failure.

declare module "nodeyard:plugin/state@0.1.0" {
  function get(key: string): Uint8Array | undefined;
  function set(key: string, value: Uint8Array): void;
  function remove(key: string): void;
  function scan(prefix: string, after: string | undefined, limit: number): { key: string; value: Uint8Array }[];
  export { get, set, remove as delete, scan };
}

declare module "nodeyard:plugin/timers@0.1.0" {
  function set(name: string, delayMs: bigint): void;
  function cancel(name: string): void;
}

declare module "nodeyard:plugin/host@0.1.0" {
  function log(level: string, message: string): void;
  function setStatus(level: string, text: string): void;
  function settings(): string;
}

declare module "nodeyard:plugin/logs@0.1.0" {
  function partitions(log: string): number;
  function read(log: string, partition: number, position: string, limit: number): { messages: string; next: string };
  function append(log: string, messages: string): void;
}

declare module "nodeyard:plugin/node-state@0.1.0" {
  type Place = { topology: string; partition: number; node: string };
  function partitions(topology: string): number;
  function get(place: Place, key: string): Uint8Array | undefined;
  function scan(
    place: Place,
    prefix: string,
    after: string | undefined,
    limit: number,
  ): { key: string; value: Uint8Array }[];
}

declare module "nodeyard:plugin/events@0.1.0" {
  function publish(kind: string, tags: string[], data: string): void;
}

declare module "nodeyard:progress/inputs@0.1.0" {
  function inOrder(): boolean;
  function workers(): number;
  function notifyWhenCaughtUp(name: string): void;
}

declare module "nodeyard:waiting/retry@0.1.0" {
  function setDelay(delayMs: bigint): void;
  function stopAt(index: number, cause: string): void;
}

/** Counters are snapshots of a moment ago, so a rate over a single poll would jump about. */
const SPAN_SECONDS = 4;

/** Turns readings of rising counters into rates. */
export class Rates {
  private readonly readings = new Map<string, { at: number; count: number }[]>();

  /** The rate per second, once there are two readings. */
  record(name: string, count: number): number | undefined {
    const at = performance.now() / 1000;
    const all = this.readings.get(name) ?? [];
    // A counter falls when its worker restarts.
    const earlier = all.some((reading) => reading.count > count) ? [] : all;
    const recent = earlier.filter((reading) => at - reading.at <= SPAN_SECONDS);
    this.readings.set(name, [...recent, { at, count }]);
    const first = recent[0] ?? earlier.at(-1);
    return first && at > first.at ? (count - first.count) / (at - first.at) : undefined;
  }
}

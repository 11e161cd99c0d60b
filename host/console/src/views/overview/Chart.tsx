import { type ReactNode, useEffect, useRef } from "react";
import uPlot from "uplot";

import { time } from "../../ui/format";

const HEIGHT = 120;
const MIN_SECONDS = 30;
/** Polls stop while the tab is hidden or the server is gone. The line shows the gap. */
const GAP_SECONDS = 10;
// A canvas does not follow the theme, so these suit both.
const AXIS = { stroke: "#7d8794", font: "11px Inter Variable, system-ui, sans-serif", ticks: { show: false } };

interface Props {
  title: string;
  color: string;
  /** Seconds since 1970, and the value then. */
  points: [number, number][];
  format(value: number): string;
  /** The distances that gridlines may have, if not round decimal ones. */
  steps?: number[];
}

export function Chart({ title, color, points, format, steps }: Props): ReactNode {
  const host = useRef<HTMLDivElement>(null);
  const hovered = useRef<HTMLElement>(null);
  const plot = useRef<uPlot>(undefined);

  useEffect(() => {
    const element = host.current as HTMLElement;
    const showHovered = ({ cursor: { idx }, data }: uPlot) => {
      const [at, value] = [data[0][idx ?? -1], data[1]?.[idx ?? -1]];
      hovered.current?.replaceChildren(at && typeof value === "number" ? `${format(value)} at ${time(at)}` : "");
    };
    const options: uPlot.Options = {
      width: element.clientWidth,
      height: HEIGHT,
      padding: [8, 26, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false } },
      scales: {
        x: { range: (_, first, last) => [Math.min(first, last - MIN_SECONDS), last] },
        y: { range: (_, _least, most) => [0, Math.max(most * 1.15, 10)] },
      },
      axes: [
        { ...AXIS, size: 24, space: 110, grid: { show: false }, values: (_, ticks) => ticks.map(time) },
        {
          ...AXIS,
          size: 64,
          space: 28,
          ...(steps && { incrs: steps }),
          grid: { stroke: "#7d879426", width: 1 },
          values: (_, ticks) => ticks.map(format),
        },
      ],
      series: [{}, { stroke: color, fill: `${color}22`, width: 2, points: { show: false } }],
      hooks: { setCursor: [showHovered] },
    };
    const made = (plot.current = new uPlot(options, [[], []], element));
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [color, format, steps]);

  useEffect(() => {
    const broken = points.flatMap(([at, value], index): [number, number | null][] => {
      const gap: [number, null][] = at - (points[index - 1]?.[0] ?? at) > GAP_SECONDS ? [[at - 1, null]] : [];
      return [...gap, [at, value]];
    });
    plot.current?.setData([broken.map(([at]) => at), broken.map(([, value]) => value)]);
  }, [points]);

  const latest = points.at(-1);
  return (
    <figure className="chart">
      <figcaption>
        {title} <strong>{latest ? format(latest[1]) : "–"}</strong>
        <small ref={hovered} />
      </figcaption>
      <div ref={host} aria-hidden />
    </figure>
  );
}

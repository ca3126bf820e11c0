// Charts with two axes, in SVG. Each has its figures in a table on the same screen.

import { legend, ticks } from "./bars.js";
import { h, svg } from "./dom.js";

const WIDTH = 380;
const HEIGHT = 190;
const [LEFT, RIGHT, TOP, BOTTOM] = [52, WIDTH - 14, 10, HEIGHT - 28];
const LETTER_WIDTH = 7.5;

/** Places a value between two ends, as it lies between the first and the last mark. */
const scale = (marks, from, to) => (value) =>
  from + ((value - marks[0]) / (marks.at(-1) - marks[0])) * (to - from);

const gridLines = (marks, y, write) =>
  marks.map((mark) => [
    svg("line.rule", { x1: LEFT, x2: RIGHT, y1: y(mark), y2: y(mark) }),
    svg("text", { x: LEFT - 8, y: y(mark) + 4, "text-anchor": "end" }, write(mark)),
  ]);

const bottomLabel = (x, text) => svg("text", { x, y: HEIGHT - 8, "text-anchor": "middle" }, text);

function chartCard({ title, about }, keys, ...shapes) {
  const properties = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title };
  return h(
    "figure.card.chart",
    h("figcaption", h("h2", title)),
    svg("svg", properties, shapes),
    legend(keys),
    about && h("p.caption", about),
  );
}

function stackedBar(series, i, { x, y, band }) {
  const width = Math.min(band * 0.7, 44);
  let top = 0;
  return series.map(({ values, tone }) => {
    top += values[i];
    const place = { x: x(i) - width / 2, y: y(top), width, height: y(0) - y(values[i]) };
    return svg("rect.mark", { class: tone, ...place });
  });
}

/** It breaks at a period without a value. */
function timeLine({ values, tone, dashed, alarms }, { x, y, band }) {
  const has = (i) => (values[i] ?? null) !== null;
  const step = (value, i) => {
    if (!has(i)) return "";
    if (has(i - 1)) return `L${x(i)},${y(value)}`;
    if (dashed && !has(i + 1)) return `M${x(i) - band / 3},${y(value)}H${x(i) + band / 3}`;
    return `M${x(i)},${y(value)}`;
  };
  const dot = (value, i) => {
    const look = alarms?.[i] ? { class: "bad", r: 5 } : { class: tone, r: Math.min(3, band / 2) };
    return has(i) && svg("circle.mark", { cx: x(i), cy: y(value), ...look });
  };
  const line = svg("path.line", { class: dashed ? "dashed" : tone, d: values.map(step).join("") });
  return [line, !dashed && values.map(dot)];
}

/** A series is { label, values, tone, dashed, alarms }, with null for no value. */
export function timeChart(chart) {
  const { periods, series, write, writeExactly = write, stacked = false, fromZero = true } = chart;
  const totals = periods.map((_, i) => series.reduce((sum, each) => sum + each.values[i], 0));
  const known = series.flatMap((each) => each.values).filter((value) => value !== null);
  if (known.length === 0) return null;
  const highest = Math.max(...(stacked ? totals : known));
  const marks = ticks(fromZero ? 0 : Math.min(...known), highest, stacked ? 1 : 0.01);
  const band = (RIGHT - LEFT) / periods.length;
  const x = (i) => LEFT + band * (i + 0.5);
  const axes = { x, y: scale(marks, BOTTOM, TOP), band };
  const labelEvery = Math.ceil(((periods[0].length + 0.5) * LETTER_WIDTH) / band);
  const isLabelled = (i) => (periods.length - 1 - i) % labelEvery === 0;

  const tooltip = (period, i) => {
    const lines = series.map((each) => `${each.label}: ${writeExactly(each.values[i])}`);
    const place = { x: x(i) - band / 2, y: TOP, width: band, height: BOTTOM - TOP };
    return svg("rect.hover", place, svg("title", [period, ...lines].join("\n")));
  };
  const hasAlarm = series.some((each) => each.alarms?.includes(true));
  return chartCard(
    chart,
    hasAlarm ? [...series, { label: "Alarm", tone: "bad" }] : series,
    gridLines(marks, axes.y, write),
    periods.map((period, i) => isLabelled(i) && bottomLabel(x(i), period)),
    stacked
      ? periods.map((_, i) => stackedBar(series, i, axes))
      : series.toReversed().map((each) => timeLine(each, axes)),
    periods.map(tooltip),
  );
}

/** A series is { label, tone, points }; a pin is { label, tone, point }; a point is [x, y]. */
export function curveChart(chart) {
  const { series, pins = [], writeX, writeY } = chart;
  const isKnown = ([, y]) => y !== null;
  const all = series.flatMap((each) => each.points).filter(isKnown);
  if (all.length === 0) return null;
  const xs = all.map(([x]) => x);
  const ys = all.map(([, y]) => y);
  const xMarks = ticks(Math.min(...xs), Math.max(...xs));
  const yMarks = ticks(Math.min(0, ...ys), Math.max(0, ...ys));
  const x = scale(xMarks, LEFT, RIGHT);
  const y = scale(yMarks, BOTTOM, TOP);

  const curve = ({ tone, points }) => {
    const places = points.filter(isKnown).map((point) => `${x(point[0])},${y(point[1])}`);
    return svg("polyline.line", { class: tone, points: places.join(" ") });
  };
  const pin = ({ tone, point }) =>
    isKnown(point) &&
    svg("circle.mark.pin", { class: tone, cx: x(point[0]), cy: y(point[1]), r: 5 });
  return chartCard(
    chart,
    [...series, ...pins].filter((each) => each.label),
    gridLines(yMarks, y, writeY),
    xMarks.map((mark) => bottomLabel(x(mark), writeX(mark))),
    series.map(curve),
    pins.map(pin),
  );
}

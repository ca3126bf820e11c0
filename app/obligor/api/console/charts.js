// Bars are HTML, so that their labels wrap and can be read out. Charts over time are SVG.

import { h, svg } from "./dom.js";
import { percent } from "./format.js";

export const span = (from, to) => ({ left: `${100 * from}%`, width: `${100 * Math.max(to - from, 0)}%` });

/** A row is { label, remark, value, text, tone }. Without a tone, a value over zero is good. */
export function bars(label, rows, { reach = 0 } = {}) {
  const values = rows.map((row) => row.value);
  const [low, high] = [Math.min(0, ...values), Math.max(reach, ...values)];
  const place = (value) => (value - low) / (high - low || 1);
  return h("ul.bars", { "aria-label": label }, rows.map(({ label, remark, value, text, tone }) =>
    h("li",
      h("span.name", label, remark && h("small", remark)),
      h("span.track", { "aria-hidden": "true" },
        low < 0 && h("i.zero", { style: span(place(0), place(0)) }),
        h("i", { class: tone ?? (value < 0 ? "bad" : "good"), style: span(place(Math.min(value, 0)), place(Math.max(value, 0))) })),
      h("span.figure", text))));
}

export const legend = (series) =>
  h("ul.legend", series.map(({ label, tone, dashed }) => h("li", h("i", { class: dashed ? "dashed" : tone }), label)));

/** One whole, in parts of { label, value, tone }. */
export function split(parts) {
  const total = parts.reduce((sum, part) => sum + part.value, 0) || 1;
  return [
    h("div.split", { "aria-hidden": "true" }, parts.map(({ value, tone }) => h("i", { class: tone, style: { width: `${(100 * value) / total}%` } }))),
    legend(parts.map((part) => ({ ...part, label: `${part.label} (${percent(part.value / total)})` }))),
  ];
}

/** `value` on a line that covers `domain`, with an optional `range` around it. */
export function ruler({ domain, value, range, write }) {
  const marks = ticks(...domain);
  const place = (each) => (each - marks[0]) / (marks.at(-1) - marks[0]);
  const at = (each) => ({ left: `${100 * place(each)}%` });
  return h("div.ruler", { "aria-hidden": "true" },
    range && h("i.range", { style: span(...range.map(place)) }),
    h("i.pin", { style: at(value) }),
    marks.map((mark) => h("span", { style: at(mark) }, write(mark))));
}

/** Round numbers that cover `low` to `high`. */
export function ticks(low, high, least = 0) {
  const rough = Math.max((high - low) / 4 || Math.abs(high) / 4 || 0.25, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * (1 - 1e-9));
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [380, 190, 46, 10, 10, 28];
const LETTER = 7.5;

/** A series is { label, values, tone, dashed, alarms }, with null for no value. `stacked` draws bars. */
export function timeChart({ title, periods, series, write, stacked = false, fromZero = true, about }) {
  const totals = periods.map((_, i) => series.reduce((sum, each) => sum + each.values[i], 0));
  const values = stacked ? totals : series.flatMap((each) => each.values).filter((value) => value !== null);
  if (!values.length) return null;
  const marks = ticks(fromZero ? 0 : Math.min(...values), Math.max(...values), stacked ? 1 : 0.01);
  const band = (WIDTH - LEFT - RIGHT) / periods.length;
  const x = (i) => LEFT + band * (i + 0.5);
  const y = (value) => HEIGHT - BOTTOM - ((value - marks[0]) / (marks.at(-1) - marks[0])) * (HEIGHT - BOTTOM - TOP);
  const every = Math.ceil(((periods[0].length + 0.5) * LETTER) / band);

  const column = (i) => {
    let below = 0;
    const width = Math.min(band * 0.7, 44);
    return series.map(({ values, tone }) => {
      below += values[i];
      return svg("rect.mark", { class: tone, x: x(i) - width / 2, width, y: y(below), height: y(0) - y(values[i]) });
    });
  };
  const line = ({ values, tone, dashed, alarms }) => {
    const d = values.map((value, i) => {
      if (value === null) return "";
      const joins = i > 0 && values[i - 1] !== null;
      const isAlone = !joins && (values[i + 1] ?? null) === null;
      return dashed && isAlone ? `M${x(i) - band / 3},${y(value)}H${x(i) + band / 3}` : `${joins ? "L" : "M"}${x(i)},${y(value)}`;
    });
    const dot = (value, i) => value !== null && svg("circle.mark", { class: alarms?.[i] ? "bad" : tone, cx: x(i), cy: y(value), r: alarms?.[i] ? 5 : Math.min(3, band / 2) });
    return [svg("path.line", { class: dashed ? "dashed" : tone, d: d.join("") }), !dashed && values.map(dot)];
  };
  const readout = (period, i) =>
    svg("rect.hover", { x: x(i) - band / 2, width: band, y: TOP, height: HEIGHT - TOP - BOTTOM },
      svg("title", [period, ...series.map((each) => `${each.label}: ${write(each.values[i], true)}`)].join("\n")));

  return h("figure.card.chart",
    h("figcaption", h("h2", title)),
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title}. The figures are in the table of periods.` },
      marks.map((mark) => [
        svg("line.rule", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(mark), y2: y(mark) }),
        svg("text", { x: LEFT - 8, y: y(mark) + 4, "text-anchor": "end" }, write(mark)),
      ]),
      periods.map((period, i) => (periods.length - 1 - i) % every === 0 && svg("text", { x: x(i), y: HEIGHT - 8, "text-anchor": "middle" }, period)),
      stacked ? periods.map((_, i) => column(i)) : series.toReversed().map(line),
      periods.map(readout)),
    legend([...series, ...(series.some((each) => each.alarms?.includes(true)) ? [{ label: "Alarm", tone: "bad" }] : [])]),
    about && h("p.caption", about));
}

// Bars and rulers. They are HTML, so that their labels wrap and can be read out.

import { h } from "./dom.js";
import { percent } from "./format.js";

export const span = (from, to) => ({
  left: `${100 * from}%`,
  width: `${100 * Math.max(to - from, 0)}%`,
});

/** A row is { label, remark, value, text, tone }. Without a tone, a value over zero is good. */
export function bars(label, rows, { reach = 0 } = {}) {
  const values = rows.map((row) => row.value);
  const [low, high] = [Math.min(0, ...values), Math.max(reach, ...values)];
  const place = (value) => (value - low) / (high - low || 1);
  return h(
    "ul.bars",
    { "aria-label": label },
    rows.map(({ label, remark, value, text, tone }) =>
      h(
        "li",
        h("span.name", label, remark && h("small", remark)),
        h(
          "span.track",
          { "aria-hidden": "true" },
          low < 0 && h("i.zero", { style: span(place(0), place(0)) }),
          h("i", {
            class: tone ?? (value < 0 ? "bad" : "good"),
            style: span(place(Math.min(value, 0)), place(Math.max(value, 0))),
          }),
        ),
        h("span.figure", text),
      ),
    ),
  );
}

export const legend = (series) =>
  h(
    "ul.legend",
    series.map(({ label, tone, dashed }) =>
      h("li", h("i", { class: dashed ? "dashed" : tone }), label),
    ),
  );

/** One whole, in parts of { label, value, tone }. */
export function split(parts) {
  const total = parts.reduce((sum, part) => sum + part.value, 0) || 1;
  return [
    h(
      "div.split",
      { "aria-hidden": "true" },
      parts.map(({ value, tone }) =>
        h("i", { class: tone, style: { width: `${(100 * value) / total}%` } }),
      ),
    ),
    legend(
      parts.map((part) => ({ ...part, label: `${part.label} (${percent(part.value / total)})` })),
    ),
  ];
}

/** `value` on a line that covers `domain`, with an optional `range` around it. */
export function ruler({ domain, value, range, write }) {
  const marks = ticks(...domain);
  const place = (each) => (each - marks[0]) / (marks.at(-1) - marks[0]);
  const at = (each) => ({ left: `${100 * place(each)}%` });
  return h(
    "div.ruler",
    { "aria-hidden": "true" },
    range && h("i.range", { style: span(...range.map(place)) }),
    h("i.pin", { style: at(value) }),
    marks.map((mark) => h("span", { style: at(mark) }, write(mark))),
  );
}

/** Round numbers that cover `low` to `high`. */
export function ticks(low, high, least = 0) {
  const rough = Math.max((high - low) / 4 || Math.abs(high) / 4 || 0.25, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * (1 - 1e-9));
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  return Array.from({ length: last - first + 1 }, (_, i) =>
    Number(((first + i) * step).toPrecision(12)),
  );
}

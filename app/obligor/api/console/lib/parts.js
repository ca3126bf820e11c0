// What the screens are made of: headings, cards, tables and messages.

import { Problem } from "./api.js";
import { UnknownOutcome } from "./changes.js";
import { h } from "./dom.js";

export function heading(title, about, ...actions) {
  const words = h("div", h("h1", { tabindex: -1 }, title), about && h("p.soft", about));
  return h("header.heading", words, h("div.actions", actions));
}

export const card = (title, ...content) => h("section.card", title && h("h2", title), content);
export const caption = (...text) => h("p.caption", text);
export const code = (text) => h("code", text);
export const command = (text) => h("pre.command", text);
export const badge = (text, tone = "plain") => h("span.badge", { class: tone }, text);
export const empty = (title, ...advice) => h("div.empty", h("strong", title), h("p.soft", advice));
export const loading = (text = "Loading…") => h("p.loading", { role: "status" }, text);
export const unseen = (text) => h("span.unseen", text);
export const linkButton = (text, href) => h("a.button", { href }, text);
export const disclosure = (summary, ...content) => h("details", h("summary", summary), content);

/** A tone is "good", "warn", "bad" or "info". */
export const notice = (tone, ...content) => h("div.notice", { class: tone }, content);

export function notices(texts, tone = "warn") {
  if (texts.length === 0) return null;
  if (texts.length === 1) return notice(tone, texts[0]);
  return h(
    "ul.notice",
    { class: tone },
    texts.map((text) => h("li", text)),
  );
}

/** An entry is [name, figure, remark]. */
export function tiles(...entries) {
  const tile = ([name, value, remark]) =>
    h("div", h("dt", name), h("dd", h("b", value), remark && h("span", remark)));
  return h("dl.tiles", entries.filter(Boolean).map(tile));
}

/** An entry is [name, value]. */
export function facts(entries) {
  const fact = ([name, value]) => h("div", h("dt", name), h("dd", value));
  return h("dl.facts", entries.filter(Boolean).map(fact));
}

/**
 * A column is [heading, cell of a row, class], where a figure's class is "figure".
 * In a narrow window a table scrolls sideways, or if `stacks` shows each row as a block.
 */
export function table(label, columns, rows, { stacks = false } = {}) {
  const shown = columns.filter(Boolean);
  const header = ([name, , kind]) => h("th", { scope: "col", class: kind }, name);
  const cells = (row) =>
    shown.map(([name, cell, kind]) => {
      const ownLabel = typeof name === "string" && name;
      return h("td", { class: kind, "data-label": ownLabel }, cell(row));
    });
  return h(
    "div.scroll",
    { tabindex: 0, role: "region", "aria-label": label },
    h(
      "table",
      { class: stacks && "stacks" },
      h("thead", h("tr", shown.map(header))),
      h(
        "tbody",
        rows.map((row) => h("tr", cells(row))),
      ),
    ),
  );
}

export function problemBox(error, ...remedies) {
  if (!(error instanceof Problem)) console.error(error);
  const { title = "The console has failed", message, status, requestId } = error;
  const tone = error instanceof UnknownOutcome ? "warn" : "bad";
  return h(
    "div.notice",
    { class: tone, role: "alert" },
    h("strong", title),
    h("p", message),
    status >= 500 && requestId && caption("Request id, for the log: ", code(requestId)),
    remedies,
  );
}

export function lacking(scope, to) {
  const remedy = code(`obligor keys create --scope ${scope}`);
  return notice(
    "info",
    `To ${to}, a key needs the scope `,
    code(scope),
    ". Make one with ",
    remedy,
    ".",
  );
}

export const rawJson = (summary, value) =>
  disclosure(summary, h("pre", { tabindex: 0 }, JSON.stringify(value, null, 2)));

const DECISION_TONES = { approve: "good", refer: "warn", decline: "bad" };
export const decisionBadge = (decision) => badge(decision, DECISION_TONES[decision]);

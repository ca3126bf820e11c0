// What the views are made of.

import { Problem } from "./api.js";
import { fill, h, newId } from "./dom.js";

export const heading = (title, about, ...actions) =>
  h("header.heading", h("div", h("h1", { tabindex: -1 }, title), about && h("p.soft", about)), h("div.actions", actions));

export const card = (title, ...content) => h("section.card", title && h("h2", title), content);
export const caption = (...text) => h("p.caption", text);
export const badge = (text, tone = "plain") => h("span.badge", { class: tone }, text);
export const empty = (title, ...advice) => h("div.empty", h("strong", title), h("p.soft", advice));
export const loading = (text = "Loading…") => h("p.loading", { role: "status" }, text);

export const notices = (texts, tone = "warn") =>
  texts.length > 0 && h("ul.notice", { class: tone }, texts.map((text) => h("li", text)));

export const tiles = (...entries) =>
  h("dl.tiles", entries.filter(Boolean).map(([name, value, remark]) =>
    h("div", h("dt", name), h("dd", h("b", value), remark && h("span", remark)))));

export const facts = (entries) =>
  h("dl.facts", entries.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))));

/** A column is [heading, cell of a row, class]. A figure's class is "figure"; a "minor" column is left out of a narrow window. */
export function table(label, columns, rows) {
  const shown = columns.filter(Boolean);
  return h("div.scroll", { tabindex: 0, role: "region", "aria-label": label },
    h("table",
      h("thead", h("tr", shown.map(([name, , kind]) => h("th", { scope: "col", class: kind }, name)))),
      h("tbody", rows.map((row) => h("tr", shown.map(([, cell, kind]) => h("td", { class: kind }, cell(row))))))));
}

export function field(label, control, hint) {
  control.id ||= newId();
  const help = hint && h("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div.field", h("label", { for: control.id }, label), control, help);
}

/** The properties of a filter's control, which gets the focus back once the view is drawn again. */
export const keeping = (name, properties) => ({ name, "data-keeps-focus": name, ...properties });

/** A form's handler, which goes to `route` with the form's fields as its query. */
export const filtering = (go, route) => (event) => {
  event.preventDefault();
  go(route, Object.fromEntries([...new FormData(event.target)].map(([name, value]) => [name, value.trim()])));
};

export const choice = (label, control, hint) => h("label.choice", control, h("span", label, hint && h("small", hint)));

/** An option is [value, text]. */
export const select = (options, chosen, properties = {}) =>
  h("select", properties, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));

export function problemBox(error, ...remedies) {
  if (!(error instanceof Problem)) console.error(error);
  const { title = "The console has failed", message, status, requestId } = error;
  return h("div.notice.bad", { role: "alert" },
    h("strong", title),
    h("p", message),
    status >= 500 && requestId && h("p.caption", "Request id, for the log: ", h("code", requestId)),
    remedies);
}

export const lacking = (scope, to) =>
  h("p.notice.info", `To ${to}, a key needs the scope `, h("code", scope), ". Make one with ", h("code", `obligor keys create --scope ${scope}`), ".");

/** A handler that cannot run twice at once, and shows its failure in `outlet`. Its button keeps the focus. */
export function guarded(outlet, work, onProblem = (error) => problemBox(error)) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const button = event.submitter ?? event.currentTarget;
    isBusy = true;
    button.setAttribute("aria-busy", "true");
    fill(outlet);
    try {
      await work(event);
    } catch (error) {
      if (error.name !== "AbortError") fill(outlet, onProblem(error));
    } finally {
      isBusy = false;
      button.removeAttribute("aria-busy");
    }
  };
}

export const button = (text, onclick, properties = {}) => h("button", { type: "button", onclick, ...properties }, text);

/** Asks before `work`, and stays open if that fails. `onProblem` may offer a way on. */
export function confirm({ title, content, verb, dismiss = "Cancel", work, onProblem }) {
  const outlet = h("div");
  const name = h("h2", { id: newId() }, title);
  const onsubmit = guarded(outlet, async () => { await work(); dialog.close(); }, onProblem);
  const dialog = h("dialog", { "aria-labelledby": name.id, onclose: () => dialog.remove() },
    h("form", { onsubmit }, name, content, outlet,
      h("div.actions", button(dismiss, () => dialog.close(), { autofocus: true }), h("button.primary", verb))));
  document.body.append(dialog);
  dialog.showModal();
}

export const disclosure = (summary, ...content) => h("details", h("summary", summary), content);
export const rawJson = (summary, value) => disclosure(summary, h("pre", { tabindex: 0 }, JSON.stringify(value, null, 2)));

const DECISION_TONES = { approve: "good", refer: "warn", decline: "bad" };
export const decisionBadge = (decision) => badge(decision, DECISION_TONES[decision]);

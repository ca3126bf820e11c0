// Signing in, the frame around every view, and which view an address shows.

import { get, hasKey, json, Problem, setKey, withQuery } from "./api.js";
import { decisionsView, decisionView } from "./decisions.js";
import { fill, h } from "./dom.js";
import { jobsView } from "./jobs.js";
import { modelView, reportView } from "./model.js";
import { modelsView } from "./models.js";
import { monitoringView } from "./monitoring.js";
import { button, empty, field, guarded, heading, lacking, loading, problemBox, select } from "./parts.js";
import { shadowsView } from "./shadows.js";
import { trialView } from "./trial.js";

// `views` are by the depth of the address: #/models, #/models/REF and #/models/REF/report.
const SECTIONS = new Map(Object.entries({
  score: { title: "Try an applicant", scope: "score", views: [trialView] },
  decisions: { title: "Decisions", scope: "read", views: [decisionsView, decisionView] },
  models: { title: "Models", scope: "read", views: [modelsView, modelView, reportView] },
  retrain: { title: "Retrain", scope: "admin", views: [jobsView] },
  monitoring: { title: "Monitoring", scope: "read", views: [monitoringView] },
  shadows: { title: "Shadows", scope: "read", views: [shadowsView] },
}));

let session = null;
let leaving = new AbortController();

const brand = () => h("div.brand", h("img", { src: "console/mark.svg", alt: "", width: 28, height: 28 }), "Obligor");

function signIn(problem) {
  leaving.abort();
  session = null;
  setKey(null);
  document.title = "Sign in · Obligor";
  const input = h("input", { type: "password", required: true, autocomplete: "off", spellcheck: "false" });
  const outlet = h("div", problem && problemBox(problem));
  const onsubmit = guarded(outlet, async () => {
    const key = input.value.trim();
    if (!/^[ -~]+$/.test(key)) throw new Problem({ title: "That is not an API key", detail: "A key is plain letters, digits and signs." });
    const identity = await json("GET", "key", { key });
    setKey(key);
    begin(identity);
  });
  fill(document.body, h("main.entrance", h("form.card", { onsubmit },
    brand(),
    h("h1", "Sign in to the console"),
    field("API key", input, "It is kept in this tab only."),
    outlet,
    h("button.primary", "Sign in"),
    h("p.caption", "The first start of the server prints a key, and ", h("code", "obligor keys create"), " makes more. ", h("a", { href: "docs" }, "API docs")))));
  input.focus();
}

function begin(identity) {
  const [main, links, picker, toast] = [h("main", { tabindex: -1 }), h("ul"), h("div"), h("div.toast", { role: "status" })];
  session = { identity, main, links, picker, toast, memory: new Map() };
  fill(document.body,
    button("Skip to the content", () => main.focus(), { class: "skip" }),
    h("div.shell",
      h("aside", brand(), picker, h("nav", { "aria-label": "Sections" }, links),
        h("div.account", h("span", "Key: ", h("b", identity.name)), h("span", `Scopes: ${identity.scopes.join(", ")}`),
          h("div", button("Sign out", () => signIn()), h("a", { href: "docs" }, "API docs")))),
      main),
    toast);
  show();
}

function address() {
  const [, route, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const decoded = (part) => {
    try {
      return decodeURIComponent(part);
    } catch {
      return part;
    }
  };
  return { parts: route.split("/").filter(Boolean).map(decoded), query: Object.fromEntries(new URLSearchParams(search)) };
}

function announce(text) {
  if (!session) return;
  const line = h("p", text);
  fill(session.toast, line);
  setTimeout(() => line.remove(), 8000);
}

async function show() {
  if (!session) return;
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const { identity, main, links, picker, memory } = session;
  const may = (scope) => identity.may.includes(scope);
  const { parts: [given, ...parts], query } = address();
  const name = given ?? (may("score") || !may("read") ? "score" : "models");
  const section = SECTIONS.get(name);
  const view = section?.views[parts.length];
  let portfolio = query.portfolio;
  const link = (route, others) => withQuery(`#/${route}`, { portfolio, ...others });
  const drawLinks = () => fill(links, [...SECTIONS].map(([route, each]) =>
    h("li", h("a", { href: link(route), "aria-current": route === name && "page" }, each.title, !may(each.scope) && h("small", `needs ${each.scope}`)))));

  // A control that only refines the view names itself, and gets the focus back.
  const refocus = document.activeElement?.dataset.keepsFocus;
  document.querySelector("dialog")?.close();
  document.title = `${[...parts.slice(0, 1), section?.title ?? "Not found"].join(" · ")} · Obligor`;
  drawLinks();
  if (refocus) main.inert = true;
  else fill(main, loading());

  let content;
  try {
    const portfolios = may("read") ? (await get("portfolios", {}, signal)).portfolios : null;
    const current = portfolios?.find((each) => each.name === (portfolio ?? portfolios[0].name));
    if (portfolios?.length) {
      portfolio ??= current.name;
      const onchange = (event) => { location.hash = withQuery(`#/${name}`, { portfolio: event.target.value }); };
      const options = [...(current ? [] : [portfolio]), ...portfolios.map((each) => each.name)].map((each) => [each, each]);
      fill(picker, field("Portfolio", select(options, portfolio, { onchange, "data-keeps-focus": "portfolio" })));
      drawLinks();
    }
    if (!view) {
      content = [heading("Not found"), empty("The console has no such page.", "Choose a section from the menu.")];
    } else if (!may(section.scope)) {
      content = [heading(section.title), lacking(section.scope, "open this page")];
    } else if (portfolios?.length === 0) {
      content = [heading(section.title), empty("There is no model yet.", "Train one with ", h("code", "obligor train DATA --target COL"), ", then load this page again.")];
    } else if (portfolios && !current) {
      content = [heading(section.title), empty(`There is no portfolio “${portfolio}”.`, "Choose one from the menu.")];
    } else {
      const go = (route, others) => {
        const before = location.hash;
        location.hash = link(route, others);
        if (location.hash === before) show();
      };
      content = await view({
        parts, query, portfolio, current, signal, may, link, go, announce,
        memoryOf: (each) => memory.get(each) ?? memory.set(each, {}).get(each),
        refresh: () => signal.aborted || show(),
        read: (target, others) => get(target, { portfolio, ...others }, signal),
      });
    }
  } catch (error) {
    if (signal.aborted) return;
    const back = (parts.length > 0 || Object.keys(query).some((key) => key !== "portfolio")) && h("a.button", { href: link(name) }, `Back to ${section?.title}`);
    content = [heading(section?.title ?? "Not found"), problemBox(error, h("div.actions", button("Try again", show), section && back))];
  }
  if (signal.aborted) return;
  main.inert = false;
  fill(main, content);
  const kept = refocus && document.querySelector(`[data-keeps-focus="${refocus}"]`);
  if (!kept) scrollTo(0, 0);
  (kept || main.querySelector("h1")).focus({ preventScroll: true });
}

async function resume() {
  try {
    begin(await get("key"));
  } catch (error) {
    if (error.status !== 401) fill(document.body, h("main.entrance", problemBox(error, button("Try again", resume))));
  }
}

addEventListener("hashchange", show);
addEventListener("keyrefused", (event) => signIn(event.detail));
if (hasKey()) resume();
else signIn();

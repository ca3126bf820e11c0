// The frame around every screen: the menu, the portfolio and its champion, and messages.

import { get, path, portfolioNow, withQuery } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { moment, percent } from "./lib/format.js";
import { button, field, filterForm, keeping, select, textBox } from "./lib/forms.js";
import { empty, heading, lacking, linkButton, loading, notice, problemBox } from "./lib/parts.js";
import { welcome } from "./screens/welcome.js";
import { readAddress, SECTIONS } from "./sections.js";

const MESSAGE_MS = 10_000;
const WATCH_EVERY_MS = 10_000;

export function brand() {
  const mark = h("img", { src: "console/mark.svg", alt: "", width: 28, height: 28 });
  return h("div.brand", mark, "Obligor");
}

function account({ name, scopes, expires_at: expiry }, signOut) {
  return h(
    "div.account",
    h("span", "Key: ", h("b", name)),
    h("span", `Scopes: ${scopes.join(", ")}`),
    expiry && h("span", `Expires ${moment(expiry)}`),
    h("div", button("Sign out", signOut), h("a", { href: "docs" }, "API docs")),
  );
}

/** Who answers a portfolio's requests, in words. */
function serving({ champion, trial }) {
  if (!champion) return "No champion";
  if (!trial) return `Champion ${champion}`;
  return `Champion ${champion}, with ${trial.challenger} on ${percent(trial.share)}`;
}

export class Shell {
  main = h("main", { tabindex: -1 });
  menu = h("ul");
  picker = h("div");
  champion = h("p.serving");
  banner = h("div", { role: "status" });
  message = h("div.toast", { role: "status" });
  /** What screens keep while the user is elsewhere. It ends with the session. */
  memory = new Map();
  /** It aborts when the screen is left. */
  visit = new AbortController();

  constructor(identity, signOut) {
    this.identity = identity;
    const skip = button("Skip to the content", () => this.main.focus(), { class: "skip" });
    const menu = h("nav", { "aria-label": "Sections" }, this.menu);
    const side = h(
      "aside",
      skip,
      brand(),
      h("div", this.picker, this.champion),
      menu,
      account(identity, signOut),
    );
    fill(document.body, h("div.shell", side, this.main), this.message);
  }

  may = (scope) => this.identity.may.includes(scope);
  mayOpen = (section) => section.scopes.some(this.may);

  close() {
    this.visit.abort();
  }

  announce = (text) => {
    const line = h("p", text);
    fill(this.message, line);
    setTimeout(() => line.remove(), MESSAGE_MS);
  };

  show = async () => {
    this.visit.abort();
    this.visit = new AbortController();
    const address = readAddress();
    const name = address.name ?? (SECTIONS.find(this.mayOpen) ?? SECTIONS[0]).name;
    const section = SECTIONS.find((each) => each.name === name);
    const title = section?.title ?? "Not found";
    const context = this.contextOf(address);

    const refocus = document.activeElement?.dataset.keepsFocus;
    document.querySelector("dialog")?.close();
    document.title = [...address.parts.slice(0, 1), title, "Obligor"].join(" · ");
    this.drawMenu(name, context);
    fill(this.banner);
    if (refocus) this.main.inert = true;
    else fill(this.main, loading());

    let content;
    try {
      await this.choosePortfolio(section, context);
      this.drawMenu(name, context);
      content = await this.contentOf(section, context);
    } catch (error) {
      if (context.signal.aborted) return;
      const isFiltered = Object.keys(address.query).some((key) => key !== "portfolio");
      const isDeeper = section && (address.parts.length > 0 || isFiltered);
      const back = isDeeper && linkButton(`Back to ${title}`, context.link(name));
      content = [
        heading(title),
        problemBox(error, h("div.actions", button("Try again", this.show), back)),
      ];
    }
    if (context.signal.aborted) return;
    this.main.inert = false;
    fill(this.main, this.banner, content);
    const kept = refocus && document.querySelector(`[data-keeps-focus="${refocus}"]`);
    if (!kept) scrollTo(0, 0);
    (kept || this.main.querySelector("h1")).focus();
  };

  /** What a screen is given. `current` is the portfolio's summary, if the key may read it. */
  contextOf({ parts, query }) {
    const { signal } = this.visit;
    const context = {
      parts,
      query,
      signal,
      identity: this.identity,
      may: this.may,
      memory: this.memory,
      announce: this.announce,
      portfolio: query.portfolio ?? this.identity.portfolio ?? undefined,
      read: (target, more) => get(target, { portfolio: context.portfolio, ...more }, signal),
      link: (route, more) => withQuery(`#/${route}`, { portfolio: context.portfolio, ...more }),
      modelLink: (model) => h("a", { href: context.link(path`models/${model}`) }, model),
      refresh: () => signal.aborted || this.show(),
      go: (route, more) => {
        if (signal.aborted) return;
        const before = location.hash;
        location.hash = context.link(route, more);
        if (location.hash === before) this.show();
      },
    };
    return context;
  }

  drawMenu(name, { link }) {
    const item = (section) => {
      const properties = {
        href: link(section.name),
        "aria-current": section.name === name && "page",
      };
      return h("li", h("a", properties, section.title));
    };
    fill(this.menu, SECTIONS.filter(this.mayOpen).map(item));
  }

  async choosePortfolio(section, context) {
    const go = (route, query) => {
      location.hash = withQuery(`#/${route}`, query);
    };
    const draw = (...controls) => fill(this.picker, filterForm(go, section?.name ?? "", controls));
    if (!this.may("read")) {
      const box = textBox(
        keeping("portfolio", { value: context.portfolio, placeholder: "the first one" }),
      );
      box.readOnly = this.identity.portfolio !== null;
      draw(field("Portfolio", box, !box.readOnly && "Type its name, and press Enter."));
      return;
    }
    const { portfolios } = await get("portfolios", {}, context.signal);
    context.portfolios = portfolios;
    if (portfolios.length === 0) return;
    context.portfolio ??= portfolios[0].name;
    context.current = portfolios.find((each) => each.name === context.portfolio);
    const names = new Set([...portfolios.map((each) => each.name), context.portfolio]);
    const options = [...names].map((name) => [name, name]);
    draw(field("Portfolio", select(options, context.portfolio, keeping("portfolio"))));
    fill(this.champion, context.current && serving(context.current));
    if (context.current) this.watchChampion(section, context);
  }

  contentOf(section, context) {
    const { parts, portfolios, portfolio, current } = context;
    const screen = section?.screens[parts.length];
    if (!screen) {
      return [
        heading("Not found"),
        empty("The console has no such page.", "Choose a section from the menu."),
      ];
    }
    if (!this.mayOpen(section)) {
      return [heading(section.title), lacking(section.scopes[0], "open this page")];
    }
    if (portfolios?.length === 0) return section.needsNoModel ? screen(context) : welcome(context);
    if (portfolios && !current) {
      return [
        heading(section.title),
        empty(`There is no portfolio “${portfolio}”.`, "Choose one from the menu."),
      ];
    }
    return screen(context);
  }

  /** Someone else may change the champion while a page is open. */
  watchChampion(section, { portfolio, current, signal }) {
    let shown = serving(current);
    const look = async () => {
      if (document.hidden || document.querySelector("dialog")) return;
      // A failure is left for the user's next request to report.
      const now = await portfolioNow(portfolio).catch(() => null);
      if (!now || signal.aborted || serving(now) === shown) return;
      shown = serving(now);
      fill(this.champion, shown);
      const news = `The portfolio has changed. It now has: ${shown}.`;
      if (section?.follows && !document.querySelector("dialog")) {
        this.announce(news);
        this.show();
      } else {
        fill(this.banner, notice("warn", h("p", news), button("Load this page again", this.show)));
      }
    };
    const timer = setInterval(look, WATCH_EVERY_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
    addEventListener("focus", look, { signal });
    document.addEventListener("visibilitychange", look, { signal });
  }
}

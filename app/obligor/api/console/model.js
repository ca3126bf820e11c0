// One model, and its report.

import { path, request } from "./api.js";
import { span } from "./charts.js";
import { fill, h, save } from "./dom.js";
import { plain } from "./evidence.js";
import { count, fixed, moment, NONE, percent, signed } from "./format.js";
import { roleBadges } from "./models.js";
import { button, caption, card, disclosure, facts, guarded, heading, loading, notices, problemBox, rawJson, table, tiles } from "./parts.js";
import { askToPromote } from "./promoting.js";

const fileName = (ref, ending) => `${ref.replace(":", "-")}${ending}`;

function binTable({ name, bins }, points) {
  const rate = (bin) => (bin.rows ? bin.bads / (bin.goods + bin.bads) : null);
  const highest = Math.max(...bins.map(rate)) || 1;
  const gauge = (bin) => h("span.track", { "aria-hidden": "true" }, h("i.main", { style: span(0, rate(bin) / highest) }));
  return table(`Bins of ${name}`, [
    ["Bin", (bin) => bin.label],
    ["Loans", (bin) => count(bin.rows), "figure"],
    ["Bad rate", (bin) => percent(rate(bin)), "figure"],
    [h("span.unseen", "Bad rate, drawn"), gauge, "gauge"],
    ["WOE", (bin) => signed(bin.woe, 3), "figure"],
    points && ["Points", (bin) => signed(points[bins.indexOf(bin)], points.every(Number.isInteger) ? 0 : 2), "figure"],
  ], bins);
}

function grades({ grade_names: names, grade_scores: lowest }) {
  const from = (i) => (i < lowest.length ? `from ${count(lowest[i])}` : "below");
  return h("ul.inline", names.map((name, i) => h("li", h("b", name), ` ${from(i)}`)));
}

export async function modelView(context) {
  const { parts: [ref], portfolio, may, read, link } = context;
  const model = await read(path`models/${ref}`);
  const { policy, lineage, metrics, recipe: { scale } } = model;
  const measured = metrics.holdout ?? metrics.development;
  const points = (model.details.points ?? model.details).per_bin;
  const outlet = h("div");
  const exporter = (format) => button(format.toUpperCase(), guarded(outlet, async () => {
    const response = await request("GET", path`models/${model.model}/export`, { query: { portfolio, format } });
    save(await response.blob(), fileName(model.model, `.${format}`));
  }));

  return [
    heading([model.model, roleBadges(model)], h("code", model.model_id),
      h("a.button", { href: link(path`models/${model.model}/report`) }, "Report"),
      may(model.champion ? "score" : "score-any") && h("a.button", { href: link("score", { model: model.model }) }, "Try an applicant"),
      may("admin") && !model.champion && button("Promote", () => askToPromote(context, model), { class: "primary" })),
    card(null,
      tiles(
        ["AUC", fixed(measured.auc, 3), `Gini ${fixed(measured.gini, 3)}`],
        ["KS", fixed(measured.ks, 3)],
        ["Mean PD", percent(measured.mean_pd), `bad rate ${percent(measured.bad_rate)}`],
        ["Accepted", percent(measured.acceptance_rate), `of whom ${percent(measured.bad_rate_among_accepted)} bad`]),
      caption(`Of ${measured.fit}, measured on ${measured.measured_on}.`,
        measured.acceptance_basis && ` Acceptance is measured on ${measured.acceptance_basis}.`)),
    notices([...model.warnings, ...model.notes]),
    h("div.columns",
      h("div",
        card("Policy", facts([
          ["Approved from", count(policy.cutoff)],
          ["Referred from", policy.refer_band ? count(policy.cutoff - policy.refer_band) : "No referrals"],
          ["Grades", grades(policy)],
          ...Object.entries(policy.terms).map(([name, values]) => [`Terms: ${name}`, values.map((value, i) => `${policy.grade_names[i]} ${value}`).join(", ")]),
          ...Object.entries(model.recipe.rules).map(([name, rule]) => [`Rule: ${name}`, [`${rule.action} if `, h("code", rule.when)]]),
          ["Guard", model.guard ? `${policy.on_unknown}s approvals that rest on unknown values` : "None"],
          ["Scale", `${count(scale.score)} at odds of ${count(scale.odds)} to 1; ${count(scale.pdo)} points double them`],
          ["Reasons compare with", policy.baseline === "all" ? "All applicants" : `Scores from ${policy.baseline_band.map(count).join(" to ")}`],
        ])),
        card("Lineage", facts([
          lineage.imported_from ? ["Imported", `${moment(lineage.trained_at)}, from ${lineage.imported_from}`] : ["Trained", moment(lineage.trained_at)],
          ["Registered by", model.created_by],
          ["Loans", `${count(lineage.rows)}, of which ${count(lineage.bads)} bad`],
          ["Design set revision", count(lineage.design_set_revision)],
          ["Seed", String(lineage.seed)],
          ["Revised from", lineage.revised_from ?? NONE],
        ]), disclosure("Options", plain(model.options)), rawJson("Recipe", model.recipe)),
        points && card("Export", h("p.soft", "To run in a decision engine or a database, with reason codes."),
          h("div.actions", ["pmml", "sql", "csv"].map(exporter)), outlet)),
      h("div",
        card("Characteristics", model.characteristics.map((each, i) =>
          h("details", { open: i === 0 },
            h("summary", each.name, h("span.soft", `IV ${fixed(each.iv, 3)}, ${each.strength}`)),
            binTable(each, points && Object.hasOwn(points, each.name) && points[each.name])))),
        model.dropped.length > 0 && card("Not scored", facts(model.dropped.map(({ name, why }) => [name, why]))))),
  ];
}

export async function reportView({ parts: [ref], portfolio, signal, link }) {
  const [stage, actions] = [h("div", loading("Drawing the report, which takes a few seconds…")), h("div.actions")];
  const draw = async () => {
    const page = await (await request("GET", path`models/${ref}/report`, { query: { portfolio }, signal })).text();
    // The frame may run no script, and its own policy lets it load nothing.
    const frame = h("iframe.report", { src: "console/frame.html", sandbox: "allow-same-origin allow-modals", title: `Report of ${ref}` });
    frame.addEventListener("load", () => { frame.contentDocument.documentElement.innerHTML = page; }, { once: true });
    fill(stage, frame);
    fill(actions,
      button("Print", () => frame.contentWindow.print()),
      button("Download", () => save(new Blob([page], { type: "text/html" }), fileName(ref, "-report.html")), { class: "primary" }));
  };
  draw().catch((error) => signal.aborted || fill(stage, problemBox(error)));
  return [heading(`Report of ${ref}`, h("a", { href: link(path`models/${ref}`) }, "Back to the model"), actions), stage];
}

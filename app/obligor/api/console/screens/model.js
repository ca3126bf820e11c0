// One model: its figures, its policy, and its bins with their points and reason codes.

import { plain } from "../cards/evidence.js";
import { lineageFacts, performanceOf, policyFacts, roleBadges } from "../cards/model-facts.js";
import { askToPromote } from "../cards/promotion.js";
import { path, getFile } from "../lib/api.js";
import { span } from "../lib/bars.js";
import { h, save } from "../lib/dom.js";
import { count, exact, fileName, fixed, percent, signed } from "../lib/format.js";
import { button, guarded } from "../lib/forms.js";
import {
  caption,
  card,
  code,
  disclosure,
  facts,
  heading,
  linkButton,
  notices,
  rawJson,
  table,
  tiles,
  unseen,
} from "../lib/parts.js";

/** A scorecard's points: `base`, and `per_bin`. Null for any other model. */
function pointsOf({ details }) {
  const points = details.points ?? details;
  return points.per_bin ? points : null;
}

const own = (byName, name) => (byName && Object.hasOwn(byName, name) ? byName[name] : null);

function binTable({ name, bins }, model) {
  const points = own(pointsOf(model)?.per_bin, name);
  const reasons = own(model.bin_reasons, name);
  const rows = bins.map((bin, i) => ({
    ...bin,
    badRate: bin.rows > 0 ? bin.bads / (bin.goods + bin.bads) : null,
    points: points?.[i],
    reason: reasons?.[i],
  }));
  const highest = Math.max(...rows.map((row) => row.badRate)) || 1;
  const gauge = (row) =>
    h(
      "span.track",
      { "aria-hidden": "true" },
      h("i.main", { style: span(0, row.badRate / highest) }),
    );
  const digits = points?.every(Number.isInteger) ? 0 : 2;
  return table(
    `Bins of ${name}`,
    [
      ["Bin", (row) => row.label],
      points && ["Points", (row) => signed(row.points, digits), "figure"],
      ["Loans", (row) => count(row.rows), "figure"],
      ["Bad rate", (row) => percent(row.badRate), "figure"],
      [unseen("Bad rate, drawn"), gauge, "gauge"],
      ["WOE", (row) => signed(row.woe, 3), "figure"],
      reasons && ["Reason code", (row) => row.reason.code],
      reasons && ["Reason", (row) => row.reason.text, "long"],
    ],
    rows,
  );
}

function characteristicsCard(model) {
  const points = pointsOf(model);
  const entry = (each) =>
    h(
      "details",
      { open: true },
      h("summary", each.name, h("span.soft", `IV ${fixed(each.iv, 3)}, ${each.strength}`)),
      binTable(each, model),
    );
  return card(
    points ? "The scorecard" : "Characteristics",
    points &&
      h(
        "p",
        "Base points: ",
        h("b", exact(points.base)),
        ". Each characteristic adds those of the applicant's bin.",
      ),
    model.characteristics.map(entry),
  );
}

function performanceCard(model) {
  const measured = performanceOf(model);
  const basis = measured.acceptance_basis;
  return card(
    null,
    tiles(
      ["AUC", fixed(measured.auc, 3), `Gini ${fixed(measured.gini, 3)}`],
      ["KS", fixed(measured.ks, 3)],
      ["Mean PD", percent(measured.mean_pd), `bad rate ${percent(measured.bad_rate)}`],
      [
        "Accepted",
        percent(measured.acceptance_rate),
        `of whom ${percent(measured.bad_rate_among_accepted)} bad`,
      ],
    ),
    caption(
      `Of ${measured.fit}, measured on ${measured.measured_on}.`,
      basis && ` Acceptance is measured on ${basis}.`,
    ),
  );
}

function exportCard({ model, portfolio }) {
  const outlet = h("div");
  const exporter = (format) => {
    const download = guarded(outlet, async () => {
      const file = await getFile(path`models/${model}/export`, { portfolio, format });
      save(file, fileName(model, `.${format}`));
    });
    return button(format.toUpperCase(), download);
  };
  return card(
    "Export",
    h("p.soft", "To run in a decision engine or a database, with reason codes."),
    h("div.actions", ["pmml", "sql", "csv"].map(exporter)),
    outlet,
  );
}

export async function modelScreen(context) {
  const { parts, current, may, read, link } = context;
  const model = await read(path`models/${parts[0]}`);
  const ref = model.model;
  const dropped = model.dropped.map(({ name, why }) => [name, why]);
  return [
    heading(
      [ref, roleBadges(model, current)],
      code(model.model_id),
      linkButton("Report", link(path`models/${ref}/report`)),
      linkButton("Explore the cut-off", link("cutoff", { model: ref })),
      may("score-any") && linkButton("Try an applicant", link("score", { model: ref })),
      may("admin") &&
        !model.champion &&
        button("Promote", () => askToPromote(context, ref), { class: "primary" }),
    ),
    performanceCard(model),
    notices([...model.warnings, ...model.notes]),
    characteristicsCard(model),
    h(
      "div.pair",
      h("div", card("Policy", facts(policyFacts(model))), pointsOf(model) && exportCard(model)),
      h(
        "div",
        card(
          "Lineage",
          facts(lineageFacts(model)),
          disclosure("Options", plain(model.options)),
          rawJson("Recipe", model.recipe),
        ),
        dropped.length > 0 && card("Not scored", facts(dropped)),
      ),
    ),
  ];
}

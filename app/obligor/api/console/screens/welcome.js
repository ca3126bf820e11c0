// What a newcomer should do next.

import { h } from "../lib/dom.js";
import { button } from "../lib/forms.js";
import { card, command, heading, linkButton } from "../lib/parts.js";

const step = (title, text, ...rest) => h("li", h("b", title), h("p.soft", text), rest);

/** For an installation without a model. */
export function welcome({ refresh }) {
  return [
    heading("Welcome to Obligor", "There is no model yet. These steps make the first one."),
    card(
      "Start with your own loans",
      h(
        "ol.steps",
        step(
          "Train a model.",
          "Run this where the server runs. DATA is a file with a row for each past loan, and COL " +
            "the column that says which went bad. The first model becomes the champion.",
          command("obligor train DATA --target COL"),
        ),
        step(
          "Come back here.",
          "You can then read its report, choose its cut-off, and try an applicant.",
          button("Look again", refresh, { class: "primary" }),
        ),
        step(
          "Give each person and program a key.",
          "The scope score is for a loan system, review for an underwriter, " +
            "and admin for a risk manager.",
          command("obligor keys create --name NAME --scope review"),
        ),
      ),
    ),
    card(
      "Or look around first",
      h("p.soft", "Stop this server, and start one that has a model of public data."),
      command("obligor demo"),
    ),
  ];
}

/** For a portfolio that has made no decision yet. */
export function nextSteps({ current, may, link }) {
  return card(
    "What to do next",
    h(
      "ol.steps",
      !current.champion &&
        step(
          "Choose a champion.",
          "It answers the requests that name no model.",
          linkButton("Go to the models", link("models")),
        ),
      step(
        "Check the cut-off.",
        "See what it would approve, and at what bad rate.",
        linkButton("Explore the cut-off", link("cutoff")),
      ),
      step(
        "Score applicants.",
        "Have your loan system send them to POST /score. Each recorded decision is monitored here.",
        h(
          "div.actions",
          may("score") && linkButton("Try an applicant", link("score")),
          linkButton("Read the API docs", "docs"),
        ),
      ),
      step(
        "Send back how the loans turned out.",
        "With outcomes, this page can say whether the PDs are right.",
        command(`obligor design-set append DATA --portfolio ${current.name}`),
      ),
    ),
  );
}

// Which screen an address shows.

import { auditScreen } from "./screens/audit.js";
import { championScreen } from "./screens/champion.js";
import { compareScreen } from "./screens/compare.js";
import { cutoffScreen } from "./screens/cutoff.js";
import { decisionScreen } from "./screens/decision.js";
import { decisionsScreen } from "./screens/decisions.js";
import { modelScreen } from "./screens/model.js";
import { modelsScreen } from "./screens/models.js";
import { monitoringScreen } from "./screens/monitoring.js";
import { overviewScreen } from "./screens/overview.js";
import { referralsScreen } from "./screens/referrals.js";
import { refreshScreen } from "./screens/refresh.js";
import { reportScreen } from "./screens/report.js";
import { scoreScreen } from "./screens/score.js";
import { shadowsScreen } from "./screens/shadows.js";

// A key needs one of `scopes`. The first section that it may open is its first page.
// `screens` are by the depth of the address: #/models, #/models/REF and #/models/REF/report.
// A section that `follows` the champion holds no typing, and is drawn again when that changes.
export const SECTIONS = [
  {
    name: "overview",
    title: "Overview",
    scopes: ["read"],
    screens: [overviewScreen],
    follows: true,
  },
  {
    name: "referrals",
    title: "Referrals",
    scopes: ["review", "read"],
    screens: [referralsScreen, decisionScreen],
  },
  {
    name: "decisions",
    title: "Decisions",
    scopes: ["read", "review"],
    screens: [decisionsScreen, decisionScreen],
  },
  { name: "score", title: "Try an applicant", scopes: ["score"], screens: [scoreScreen] },
  { name: "monitoring", title: "Monitoring", scopes: ["read"], screens: [monitoringScreen] },
  {
    name: "models",
    title: "Models",
    scopes: ["read"],
    screens: [modelsScreen, modelScreen, reportScreen],
    follows: true,
  },
  { name: "compare", title: "Compare", scopes: ["read"], screens: [compareScreen] },
  { name: "cutoff", title: "Cut-off", scopes: ["read"], screens: [cutoffScreen] },
  {
    name: "champion",
    title: "Champion",
    scopes: ["read"],
    screens: [championScreen],
    follows: true,
  },
  { name: "shadows", title: "Shadows", scopes: ["read"], screens: [shadowsScreen] },
  { name: "refresh", title: "Refresh", scopes: ["admin"], screens: [refreshScreen] },
  {
    name: "audit",
    title: "Audit log",
    scopes: ["admin"],
    screens: [auditScreen],
    needsNoModel: true,
  },
];

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/** #/models/knn%3A1?portfolio=cards has the name "models", one part, and a query. */
export function readAddress() {
  const [, route, search] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const [name, ...parts] = route.split("/").filter(Boolean).map(decoded);
  return { name, parts, query: Object.fromEntries(new URLSearchParams(search)) };
}

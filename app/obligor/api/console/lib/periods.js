// The calendar periods that a report leaves out because they had no decisions.

const DAY_MS = 86_400_000;
const LONGEST_GAP = 60;
const MONTHS = { month: 1, quarter: 3, year: 12 };

function nextStart(start, length) {
  const next = new Date(start);
  if (length in MONTHS) next.setUTCMonth(next.getUTCMonth() + MONTHS[length]);
  else next.setUTCDate(next.getUTCDate() + (length === "week" ? 7 : 1));
  return next;
}

/** An ISO week belongs to the year of its Thursday. */
function weekName(monday) {
  const thursday = new Date(monday.getTime() + 3 * DAY_MS);
  const year = thursday.getUTCFullYear();
  const week = Math.floor((thursday - Date.UTC(year, 0, 1)) / (7 * DAY_MS)) + 1;
  return `${year}-W${String(week).padStart(2, "0")}`;
}

function periodName(start, length) {
  const day = start.toISOString().slice(0, 10);
  if (length === "week") return weekName(start);
  if (length === "quarter") return `${day.slice(0, 4)}-Q${start.getUTCMonth() / 3 + 1}`;
  return day.slice(0, { day: 10, month: 7, year: 4 }[length]);
}

function emptyPeriods(before, after, length) {
  const found = [];
  let start = new Date(Date.parse(before.end) + DAY_MS);
  while (start < new Date(after.start)) {
    if (found.length === LONGEST_GAP) return [{ period: "…" }];
    found.push({ period: periodName(start, length) });
    start = nextStart(start, length);
  }
  return found;
}

/** `rows`, with a row that has only a `period` wherever one is missing. A long gap is one row. */
export function withEmptyPeriods(rows, length) {
  return rows.flatMap((row, i) =>
    i === 0 ? [row] : [...emptyPeriods(rows[i - 1], row, length), row],
  );
}

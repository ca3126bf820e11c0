// Figures and times as people read them.

export const NONE = "–";

const orNone =
  (write) =>
  (value, ...rest) =>
    value === null || value === undefined ? NONE : write(value, ...rest);
const minus = (text) => text.replace("-", "−");

export const fixed = orNone((value, digits = 0) =>
  minus(
    value.toLocaleString("en-US", {
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
      signDisplay: "negative",
    }),
  ),
);
export const count = orNone((value) =>
  minus(value.toLocaleString("en-US", { maximumFractionDigits: 2 })),
);
export const exact = orNone((value) =>
  minus(value.toLocaleString("en-US", { maximumSignificantDigits: 15 })),
);
export const figure = orNone((value) =>
  minus(
    value.toLocaleString("en-US", Number.isInteger(value) ? {} : { maximumSignificantDigits: 4 }),
  ),
);
export const signed = orNone(
  (value, digits = 0) => (Number(value.toFixed(digits)) > 0 ? "+" : "") + fixed(value, digits),
);

/** A share that is neither 0 nor 1 is never written as either. */
export const percent = orNone((share, digits = 1) => {
  const least = 10 ** -digits;
  if (share > 0 && share * 100 < least) return `< ${least.toFixed(digits)}%`;
  if (share < 1 && share * 100 > 100 - least) return `> ${(100 - least).toFixed(digits)}%`;
  return `${fixed(share * 100, digits)}%`;
});

export const axisPercent = (share) => `${figure(share * 100)}%`;
export const pValue = orNone((p) => (p < 0.001 ? "< 0.001" : fixed(p, 3)));
export const moment = orNone(
  (text) => `${new Date(text).toISOString().slice(0, 16).replace("T", " ")} UTC`,
);
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function sentence(key) {
  const words = key.replaceAll("_", " ").replace(/\b(pd|sd|auc)\b/g, (word) => word.toUpperCase());
  return words.charAt(0).toUpperCase() + words.slice(1);
}

/** A value of an applicant or of a term, as it was sent. */
export function asSent(value) {
  if (value === null) return "missing";
  return typeof value === "string" ? value : JSON.stringify(value);
}

export const fileName = (model, ending) => `${model.replace(":", "-")}${ending}`;

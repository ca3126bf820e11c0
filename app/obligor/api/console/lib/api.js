// Reading the HTTP API, under this tab's key. Paths are relative, to work behind a prefix.
// Whatever changes something goes through changes.js.

const STORAGE_NAME = "obligor-key";

/** An RFC 9457 problem. `status` is 0 if no reply came. */
export class Problem extends Error {
  constructor({ status = 0, title, detail, errors = [] }, requestId = null) {
    super(detail);
    Object.assign(this, { status, title, errors, requestId });
  }
}

let apiKey = null;
try {
  apiKey = sessionStorage.getItem(STORAGE_NAME);
} catch {
  // Where storage is blocked, the key lasts until the page is loaded again.
}

export const currentKey = () => apiKey;

export function setKey(key) {
  apiKey = key;
  try {
    if (key === null) sessionStorage.removeItem(STORAGE_NAME);
    else sessionStorage.setItem(STORAGE_NAME, key);
  } catch {
    // As above.
  }
}

export function withQuery(address, query = {}) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return given.length > 0 ? `${address}?${new URLSearchParams(given)}` : address;
}

/** path`models/${ref}`: what is put in stays one segment. */
export const path = (texts, ...parts) => String.raw(texts, ...parts.map(encodeURIComponent));

const unreachable = () =>
  new Problem({
    title: "The server does not answer",
    detail: "Check that it is running and can be reached.",
  });

async function problemOf(response) {
  const requestId = response.headers.get("X-Request-Id");
  if (response.headers.get("Content-Type")?.startsWith("application/problem+json")) {
    return new Problem(await response.json(), requestId);
  }
  return new Problem({
    status: response.status,
    title: `The server answered ${response.status}`,
    detail: "The answer is not Obligor's own. Check any proxy in front of it.",
  });
}

/** The reply's media `type` and all its `bytes`. `body` is JSON, as text or as a value. */
async function request(method, target, options = {}) {
  const { query, body, signal, key = apiKey } = options;
  const headers = { Authorization: `Bearer ${key}`, ...options.headers };
  if (body !== undefined) headers["Content-Type"] = "application/json";
  const text = typeof body === "string" ? body : JSON.stringify(body);
  let problem;
  try {
    const address = withQuery(target, query);
    const response = await fetch(address, {
      method,
      headers,
      body: text,
      signal,
      cache: "no-store",
    });
    const type = response.headers.get("Content-Type") ?? "";
    if (response.ok) return { type, bytes: await response.arrayBuffer() };
    problem = await problemOf(response);
  } catch (error) {
    throw error.name === "AbortError" ? error : unreachable();
  }
  if (problem.status === 401 && key === apiKey) {
    dispatchEvent(new CustomEvent("keyrefused", { detail: problem }));
  }
  throw problem;
}

export async function json(method, target, options) {
  const { type, bytes } = await request(method, target, options);
  if (type.startsWith("application/json")) return JSON.parse(new TextDecoder().decode(bytes));
  throw new Problem({
    title: "That is not an answer of the API",
    detail: "Check the address, and any proxy in front of the server.",
  });
}

export async function getFile(target, query, signal) {
  const { type, bytes } = await request("GET", target, { query, signal });
  return new Blob([bytes], { type });
}

export const get = (target, query, signal) => json("GET", target, { query, signal });

/** A POST that stores nothing: a dry run, a replay, or a score that is not recorded. */
export const ask = (target, body) => json("POST", target, { body });

/** A portfolio's champion and trial as they are now. */
export async function portfolioNow(portfolio) {
  const { portfolios } = await get("portfolios", { portfolio });
  return portfolios[0];
}

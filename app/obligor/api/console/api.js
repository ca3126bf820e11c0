// The HTTP API, under the key that this tab was given. Paths are relative, to work behind a prefix.

const STORED = "obligor-key";

export class Problem extends Error {
  constructor({ status = 0, title, detail, errors = [] }, requestId = null) {
    super(detail);
    Object.assign(this, { status, title, errors, requestId });
  }
}

let secret = null;
try {
  secret = sessionStorage.getItem(STORED);
} catch {
  // Where storage is blocked, the key lasts until the page is loaded again.
}

export const hasKey = () => secret !== null;

export function setKey(key) {
  secret = key;
  try {
    if (key === null) sessionStorage.removeItem(STORED);
    else sessionStorage.setItem(STORED, key);
  } catch {
    // As above.
  }
}

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

/** path`models/${ref}`: what is put in stays one segment. */
export const path = (texts, ...parts) => String.raw(texts, ...parts.map(encodeURIComponent));

export async function request(method, target, { query, body, signal, key = secret } = {}) {
  const headers = { Authorization: `Bearer ${key}` };
  if (body !== undefined) headers["Content-Type"] = "application/json";
  let response;
  try {
    const text = typeof body === "string" ? body : JSON.stringify(body);
    response = await fetch(withQuery(target, query), { method, headers, body: text, signal, cache: "no-store" });
  } catch (error) {
    if (signal?.aborted) throw error;
    const doubt = method === "GET" ? "" : " The request may or may not have been carried out.";
    throw new Problem({ title: "The server does not answer", detail: `Check that it is running and can be reached.${doubt}` });
  }
  if (response.ok) return response;

  const isProblem = response.headers.get("Content-Type")?.startsWith("application/problem+json");
  const problem = new Problem(
    isProblem
      ? await response.json()
      : { status: response.status, title: `The server answered ${response.status}`, detail: "The answer is not Obligor's own. Check any proxy in front of it." },
    response.headers.get("X-Request-Id"),
  );
  if (problem.status === 401 && key === secret) dispatchEvent(new CustomEvent("keyrefused", { detail: problem }));
  throw problem;
}

export async function json(method, target, options) {
  const response = await request(method, target, options);
  if (response.headers.get("Content-Type")?.startsWith("application/json")) return response.json();
  await response.body?.cancel();
  throw new Problem({ title: "That is not an answer of the API", detail: "Check the address, and any proxy in front of the server." });
}

export const get = (target, query, signal) => json("GET", target, { query, signal });
export const post = (target, body) => json("POST", target, { body });

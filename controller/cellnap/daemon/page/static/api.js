// Calls the daemon's API. Addresses are relative, so a proxy may put the page under any prefix.

import { askForToken, token } from "./token.js";

const TIMEOUT_S = 15;

export class ApiError extends Error {
  /** `status` is 0 if nothing answered. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Gives the error back. One that is not the daemon's is a bug, and goes to the console too. */
export function noted(error) {
  if (!(error instanceof ApiError)) reportError(error);
  return error;
}

export const get = (route, query) => call("GET", route, { query });

export async function call(method, route, { query = {}, body } = {}) {
  const url = new URL(`api/v1/${route}`, document.baseURI);
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) url.searchParams.append(name, value);
  }
  for (;;) {
    const sent = token();
    const { status, answer } = await send(method, url, body, sent);
    if (status === 401 && method === "GET") await askForToken(sent);
    else if (status === 401) {
      // An order is for the moment at which it was given, so it never waits for a token.
      askForToken(sent);
      throw new ApiError(status, "Nothing was done. Give the daemon's token, then try again.");
    } else if (status < 400 && answer) return answer;
    else if (typeof answer?.detail === "string") throw new ApiError(status, answer.detail);
    else throw new ApiError(0, `Something in its place answered with status ${status}.`);
  }
}

/** A `get` that gives `null` if a later one has been started, since answers may overtake. */
export function newestOnly() {
  let newest = 0;
  return async (route, query) => {
    const mine = ++newest;
    const answer = await get(route, query);
    return mine === newest ? answer : null;
  };
}

async function send(method, url, body, bearer) {
  const headers = {
    ...(bearer && { Authorization: `Bearer ${bearer}` }),
    ...(method !== "GET" && { "Content-Type": "application/json" }),
  };
  const signal = AbortSignal.timeout(1000 * TIMEOUT_S);
  try {
    const request = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
    const response = await fetch(url, request);
    const isJson = response.headers.get("Content-Type")?.includes("json");
    return { status: response.status, answer: isJson ? await response.json() : null };
  } catch {
    throw new ApiError(
      0,
      signal.aborted ? `No answer in ${TIMEOUT_S} s.` : "The connection failed.",
    );
  }
}

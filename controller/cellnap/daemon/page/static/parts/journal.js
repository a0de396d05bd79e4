// What has happened, up to the time shown: the latest decisions about any cell, and the whole
// history of the chosen one. Each line leads to its time.

import { get, noted } from "../api.js";
import { iso, moment } from "../clock.js";
import { byId, cellLink, html, quoted, show } from "../dom.js";
import { network } from "../network.js";
import { onSelect, selected } from "../selection.js";
import { stateOf } from "../states.js";
import { ordered } from "./reasons.js";

const ENTRIES = 20;
const EVENTS = { first: 8, most: 10_000 };

let events = EVENTS.first;

const upTo = (at) => (at === null ? {} : { until: iso(at) });

export async function showJournal() {
  const { at } = network;
  const entries = await get("journal", { limit: ENTRIES, ...upTo(at) });
  if (at === network.at) show(byId("journal-list"), entries.map(decision));
}

export async function showCellHistory() {
  const [name, { at, clock }, limit] = [selected(), network, events];
  if (!network.byName.has(name)) return;
  const history = await get("history", { cell: name, limit, ...upTo(at) });
  if (name !== selected() || at !== network.at || limit !== events) return;
  show(
    byId("cell-history"),
    history.events.length > 0 && [
      html("h3", {}, at === null ? "History" : `History up to ${clock.time(at)}`),
      history.events.map(event),
    ],
    history.earlier && limit < EVENTS.most && html("button", { id: "earlier" }, "Show earlier"),
  );
}

/** Nothing of one time may stand under another's heading while its answer is on the way. */
export function clearHistory() {
  for (const id of ["journal-list", "cell-history"]) show(byId(id));
}

const time = (at) => network.clock.time(moment(at));
const timeLink = (at, words) => html("button", { class: "link", "data-at": at }, words);

const decision = (entry) =>
  html(
    "li",
    { "data-key": `${entry.at} ${entry.reason} ${entry.cell}` },
    timeLink(entry.at, html("time", { datetime: entry.at }, time(entry.at))),
    html("div", {}, cellLink(entry.cell)),
    html("span", { class: "quiet", title: entry.meaning }, quoted(entry.reason)),
    html("span", { class: `chip ${entry.state === "on" ? "" : "sleep"}` }, ordered(entry)),
  );

function event({ at, condition, condition_in_words, reason, meaning, figures_in_words }) {
  const { words, tone = "" } = stateOf(condition, true);
  const title = [`${time(at)} · `, html("span", { class: `toned ${tone}` }, words), " · "];
  const sentences = [condition_in_words, meaning, figures_in_words].filter(Boolean);
  return html(
    "details",
    { "data-key": `${at} ${condition} ${reason}` },
    html("summary", {}, title, html("code", {}, reason)),
    sentences.map((sentence) => html("p", { class: "meaning" }, sentence)),
    timeLink(at, "See the network then"),
  );
}

onSelect(() => (events = EVENTS.first));
byId("cell-history").addEventListener("click", ({ target }) => {
  if (target.id !== "earlier") return;
  events = Math.min(4 * events, EVENTS.most);
  showCellHistory().catch((error) => (network.historyError = noted(error)));
});

// The table of cells: search, filter and pages. It is the keyboard's way to every cell.

import { newestOnly, noted } from "../api.js";
import { iso } from "../clock.js";
import { byId, cellLink, html, show } from "../dom.js";
import { network } from "../network.js";
import { onSelect, select, selected } from "../selection.js";
import { number, percent } from "../units.js";
import { stretch } from "./power.js";
import { pickOnStrip, showAxis, stepOnStrip, strip } from "./timeline.js";

const ROWS = 20;
const FILTERS = {
  all: () => true,
  asleep: (cell) => cell.shown.sleeps,
  awake: (cell) => cell.shown.tone !== "sleep" && !cell.shown.isOut,
  pinned: (cell) => cell.pinned,
  trouble: (cell) => cell.shown.isTrouble,
};
const [search, filter] = [byId("search"), byId("filter")];
const getSleeps = newestOnly();

let page = 0;
let found = [];
let sleeps = new Map();
let isComplete = true;

export function showTable() {
  found = matches();
  page = Math.max(0, Math.min(page, Math.ceil(found.length / ROWS) - 1));
  draw();
}

/** Only those of the rows in sight, so the network's size does not matter. */
export async function showSleeps() {
  const names = inSight().map((cell) => cell.name);
  if (!names.length) return;
  const { since, until } = stretch();
  const answer = await getSleeps("sleeps", { since: iso(since), until: iso(until), cell: names });
  if (!answer) return;
  const byCell = Map.groupBy(answer.sleeps, (sleep) => sleep.cell);
  sleeps = new Map(names.map((name) => [name, byCell.get(name) ?? []]));
  isComplete = answer.complete;
  draw();
}

const inSight = () => found.slice(page * ROWS, (page + 1) * ROWS);

/** A cell of just that name comes first, and those that never sleep come last. */
function matches() {
  const text = search.value.trim().toLowerCase();
  const has = (field) => field?.toLowerCase().includes(text);
  const rank = (cell) => (cell.name.toLowerCase() === text ? 0 : cell.may_sleep ? 1 : 2);
  const cells = network.cells
    .filter(FILTERS[filter.value])
    .filter((cell) => has(cell.name) || has(cell.node) || has(cell.area) || has(cell.reason));
  const ranks = Map.groupBy(cells, rank);
  return [0, 1, 2].flatMap((each) => ranks.get(each) ?? []);
}

function draw() {
  const [cells, time] = [inSight(), stretch()];
  const last = page * ROWS + cells.length;
  showAxis(time);
  show(
    byId("cell-rows"),
    cells.map((cell) => row(cell, time)),
  );
  const count = `${number(page * ROWS + 1)}–${number(last)} of ${number(found.length)}`;
  const caveat = isComplete ? "" : ". Some sleeps are left out: choose a shorter time.";
  show(byId("cell-count"), cells.length ? count + caveat : "No cell matches.");
  // Not `disabled`, which would drop the focus on the last page.
  byId("previous").setAttribute("aria-disabled", page === 0);
  byId("next").setAttribute("aria-disabled", last === found.length);
}

function row({ name, shown, pinned, load, reason }, time) {
  const isPinned = pinned && !shown.isOut && !shown.sleeps;
  return html(
    "tr",
    { "data-key": name, "data-cell": name, "aria-current": name === selected() && "true" },
    html("th", { scope: "row", class: "name" }, cellLink(name)),
    html(
      "td",
      { class: `state ${shown.tone ?? ""}` },
      html("span", { class: "sign", "aria-hidden": true }, isPinned ? "◆" : shown.sign),
      isPinned ? `${shown.words}, pinned` : shown.words,
    ),
    html("td", { class: "load" }, percent(load)),
    html("td", { class: "reason", title: reason }, reason),
    html("td", { class: "sleeps" }, strip(sleeps.get(name), time)),
  );
}

function turnTo(wanted) {
  page = wanted;
  showTable();
  showSleeps().catch((error) => (network.historyError = noted(error)));
}

const sleepsAt = (target) => sleeps.get(target.closest("tr").dataset.cell);

byId("cell-rows").addEventListener("click", (event) => {
  const box = event.target.closest(".sleeps")?.firstChild.getBoundingClientRect();
  if (box) pickOnStrip(event, box, sleepsAt(event.target), stretch());
});
byId("cell-rows").addEventListener("keydown", (event) => {
  if (event.target.closest(".sleeps")) stepOnStrip(event, sleepsAt(event.target), stretch());
});
search.addEventListener("input", () => turnTo(0));
search.addEventListener(
  "keydown",
  ({ key }) => key === "Enter" && found[0] && select(found[0].name),
);
filter.addEventListener("change", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(page - 1));
byId("next").addEventListener("click", () => turnTo(page + 1));
document.addEventListener("click", ({ target }) => {
  if (!target.dataset.filter) return;
  [search.value, filter.value] = ["", target.dataset.filter];
  filter.focus();
  turnTo(0);
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  search.focus();
});

const redraw = () => network.status && draw();
onSelect(redraw);
new ResizeObserver(redraw).observe(byId("sleep-axis"));

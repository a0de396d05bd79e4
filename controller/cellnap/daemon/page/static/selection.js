// The chosen cell and the chosen time. They are kept in the address, so that a link can be sent to
// a colleague.

import { iso, moment } from "./clock.js";

const listeners = { cell: [], at: [] };
const chosen = () => new URLSearchParams(location.hash.slice(1));

let told = chosen();

export const selected = () => chosen().get("cell");
export const onSelect = (listener) => listeners.cell.push(listener);
/** `null` chooses none. */
export const select = (name) => choose("cell", name, "replaceState");

/** `null` is the present. This is what was asked for: `network.at` is what is shown. */
export const chosenTime = () => moment(chosen().get("at")) || null;
export const onTime = (listener) => listeners.at.push(listener);

/** Leaving the present is a step in the browser's history, so that its Back button returns. */
export function goTo(at) {
  const isLeaving = at !== null && chosenTime() === null;
  choose("at", at && iso(at).replace(".000", ""), isLeaving ? "pushState" : "replaceState");
}

function choose(key, value, step) {
  told = chosen();
  if (value === null) told.delete(key);
  else told.set(key, value);
  const hash = told.size ? `#${told}`.replaceAll("%3A", ":") : "";
  history[step](null, "", location.pathname + location.search + hash);
  tell(key);
}

const tell = (key) => listeners[key].forEach((listener) => listener());

window.addEventListener("hashchange", () => {
  const before = told;
  told = chosen();
  for (const key of ["cell", "at"]) if (told.get(key) !== before.get(key)) tell(key);
});
document.addEventListener("click", ({ target }) => {
  const { cell } = target.closest("[data-cell]")?.dataset ?? {};
  const { at } = target.closest("[data-at]")?.dataset ?? {};
  if (cell !== undefined) select(cell);
  if (at !== undefined) goTo(moment(at));
});

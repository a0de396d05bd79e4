// Lists pins, adds them and removes them.

import { moment } from "../clock.js";
import { byId, cellLink, html, quoted, show } from "../dom.js";
import { network } from "../network.js";
import { selected } from "../selection.js";
import { number } from "../units.js";
import { overrule } from "./outcome.js";

const MOST_LISTED = 100;
const LOST = "The cells file no longer has this name, so the pin keeps every cell awake.";

export function showPins() {
  const { pins } = network.status;
  const more = pins.length - MOST_LISTED;
  byId("pins").hidden = !pins.length;
  show(
    byId("pin-list"),
    pins.slice(0, MOST_LISTED).map((pin) => entry(pin, pin.cell && (pin.lost ? quoted : cellLink)(pin.cell))),
    more > 0 &&
      html("li", { class: "quiet" }, `And ${number(more)} more. Find them by their cells.`),
  );
}

export function showPinsOf(cell, pins) {
  show(
    byId("cell-pins"),
    pins.map((pin) => entry(pin, pin.lost ? quoted(pin.cell) : "This cell")),
  );
  byId("pin-area-choice").hidden = !cell.area;
  show(byId("pin-area-name"), cell.area);
}

function entry(pin, cellWords) {
  const what = pin.cell === null ? ["The area ", quoted(pin.area)] : cellWords;
  const note = pin.note && html("p", { class: "quiet" }, quoted(pin.note));
  const lost = pin.lost && html("p", { class: "problem" }, LOST);
  const label = `Unpin ${pin.cell ?? pin.area}`;
  return html(
    "li",
    { "data-key": pin.id },
    html("div", {}, what, `, ${span(pin)}`, note, lost),
    html("button", { type: "button", "data-unpin": pin.id, "aria-label": label }, "Unpin"),
  );
}

function span({ start, end }) {
  const { clock } = network;
  const from = start && moment(start) > clock.now ? `from ${clock.time(moment(start))} ` : "";
  return `${from}until ${end ? clock.time(moment(end)) : "unpinned"}`;
}

byId("pin-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const cell = network.byName.get(selected());
  const body = {
    ...(cell.area && byId("pin-area").checked ? { area: cell.area } : { cell: cell.name }),
    duration_s: Number(byId("pin-duration").value) || null,
    note: byId("pin-note").value,
  };
  // The form keeps its values: emptied, a second press would ask for a pin with no end.
  overrule("POST", "pins", { body }, "Pinned.");
});

document.addEventListener("click", async ({ target }) => {
  const id = target.dataset.unpin;
  if (id === undefined) return;
  const isDone = await overrule("DELETE", "pins", { query: { id } }, "Unpinned.");
  // The button is about to go, and the focus must not go with it.
  if (isDone) byId(byId("cell").hidden ? "map" : "cell-name").focus({ preventScroll: true });
});

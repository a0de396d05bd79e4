// The bar that says which time the page shows, and moves it. In the past the bar stays in sight, the
// whole page changes colour, and every heading names the time.

import { moment } from "../clock.js";
import { byId, html, show } from "../dom.js";
import { network } from "../network.js";
import { chosenTime, goTo, onTime, selected } from "../selection.js";
import { duration } from "../units.js";

const [bar, field, back] = ["time", "time-field", "time-now"].map(byId);

let isEdited = false;

export function showTime() {
  const { at, clock, status } = network;
  const isPast = at !== null;
  bar.hidden = false;
  document.body.classList.toggle("past", isPast);
  show(byId("clock"), isPast ? lookingBack(at, clock) : status.as_of && asOf(newest(), clock));
  for (const label of document.querySelectorAll("h2 .then")) {
    show(label, isPast && `${label.dataset.word ?? "at"} ${clock.time(at)}`);
  }
  if (!isPast && document.activeElement === back) byId("time-earlier").focus();
  back.hidden = !isPast;
  byId("time-later").setAttribute("aria-disabled", !isPast);
  field.step = status.snapshot_s % 60 ? 1 : 60;
  if (!isEdited) field.value = clock.toField(at ?? newest());
}

const newest = () => (network.status.as_of ? moment(network.status.as_of) : network.clock.now);
const asOf = (at, clock) => `As of ${clock.dayAndTime(at)} ${clock.zone}`;

const lookingBack = (at, clock) => [
  html("strong", {}, `Looking back at ${clock.dayAndTime(at)}`),
  ` ${clock.zone}, ${duration(clock.now - at)} ago`,
];

/** To the end of the next or the last snapshot. A step to the newest is a step to the present. */
function step(snapshots) {
  const { snapshot_s } = network.status;
  const back_s = newest() - (chosenTime() ?? newest());
  const count = (snapshots > 0 ? Math.ceil : Math.floor)(back_s / snapshot_s) - snapshots;
  goTo(count > 0 ? newest() - count * snapshot_s : null);
}

bar.addEventListener("submit", (event) => {
  event.preventDefault();
  const { clock } = network;
  const at = clock.fromField(field.value);
  if (at > 0 && at <= clock.now) return goTo(at);
  field.setCustomValidity(`Choose a time from 1970 up to now, ${clock.dayAndTime(clock.now)}.`);
  field.reportValidity();
});
// New snapshots must not change the field under someone's fingers.
field.addEventListener("focus", () => (isEdited = true));
field.addEventListener("input", () => field.setCustomValidity(""));
onTime(() => {
  isEdited = false;
  field.setCustomValidity("");
});
byId("time-earlier").addEventListener("click", () => step(-1));
byId("time-later").addEventListener("click", () => step(1));
back.addEventListener("click", () => goTo(null));
// It captures, so as to look before the same key closes the chosen cell.
document.addEventListener(
  "keydown",
  ({ key, target }) => {
    const isFree = selected() === null && !target.closest("dialog, #search");
    if (key === "Escape" && isFree && chosenTime() !== null) goTo(null);
  },
  { capture: true },
);

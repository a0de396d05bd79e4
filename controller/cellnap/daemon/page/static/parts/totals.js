// The figures at the top.

import { byId, html, show } from "../dom.js";
import { network } from "../network.js";
import { counted, duration, energy, number, percent, watts } from "../units.js";

export function showTotals() {
  const { status, cells } = network;
  const sums = [saving, slowdown, promise, power].map((figure) => figure(status));
  show(byId("totals"), sums, asleep(status, cells), trouble(cells));
}

function saving({ shadow, saving_pct, energy_kwh, baseline_energy_kwh }) {
  const label = shadow ? "Energy it would save" : "Energy saved";
  if (saving_pct === null) return tile(label, "–", "No snapshot yet");
  const saved = `${energy(baseline_energy_kwh - energy_kwh)} of ${energy(baseline_energy_kwh)}`;
  return tile(label, points(saving_pct), `${saved} so far`, saving_pct > 0 && "good");
}

/** An upgraded store's saving reaches further back, so that of the slowdown's time is given. */
function slowdown({ shadow, saving_pct, slowdown_pct, since_upgrade: since }) {
  const label = shadow ? "Would-be slowdown" : "Users' slowdown";
  if (saving_pct === null) return tile(label, "–", "No snapshot yet");
  if (slowdown_pct !== null)
    return tile(label, points(slowdown_pct), "In that time, estimated against all awake");
  if (!since) return tile(label, "–", "Not counted before the upgrade");
  const saved = `Estimated since the upgrade, for ${points(since.saving_pct)} saved in that time`;
  return tile(label, points(since.slowdown_pct), saved);
}

function promise({ shadow, last_day: day, max_slowdown_pct: limit_pct }) {
  const label = shadow ? "Allowance it would use" : "Allowance used";
  if (!day) return tile(label, "–", "No snapshot yet");
  const used = Math.max(day.allowance_used, 0);
  const seen = duration(day.seen_s);
  const detail = `An estimated ${points(day.slowdown_pct)} slowdown in the last ${seen}`;
  return tile(label, percent(used), `${detail}. ${verdict(day, limit_pct)}`, used > 1 && "bad");
}

function verdict({ allowance_used, slowdown_pct }, limit_pct) {
  if (allowance_used > 1) return "The promise is broken";
  if (limit_pct === null) return "It has no limit";
  if (slowdown_pct > limit_pct) return "Within the floor for small networks";
  return `The limit is ${points(limit_pct)}`;
}

const points = (pct) => percent(pct / 100, 1);

function power({ shadow, power_w, baseline_power_w }) {
  const label = shadow ? "Power it would draw" : "Power now";
  return tile(label, watts(power_w), `${watts(baseline_power_w)} with no cell asleep`);
}

function asleep({ shadow, cells: counts }, cells) {
  const pinned = cells.filter((cell) => cell.pinned).length;
  const figure = `${number(counts.asleep)} of ${number(counts.total)}`;
  const rest = `${number(counts.may_sleep)} may sleep, ${number(pinned)} pinned`;
  return tile(shadow ? "Cells that would sleep" : "Cells asleep", figure, rest);
}

function trouble(cells) {
  const troubled = cells.filter((cell) => cell.shown.isTrouble);
  if (!troubled.length) return tile("In trouble", "None", "No cell is silent, faulty or stuck");
  const kinds = [...Map.groupBy(troubled, (cell) => cell.shown.words.toLowerCase())];
  const words = kinds.map(([kind, members]) => `${number(members.length)} ${kind}`).join(", ");
  const link = html("button", { class: "link", "data-filter": "trouble" }, words);
  return tile("In trouble", counted(troubled.length, "cell"), link, "bad");
}

const tile = (label, figure, detail, tone) =>
  html(
    "div",
    { class: `card ${tone || ""}` },
    html("dt", {}, label),
    html("dd", { class: "figure" }, figure),
    html("dd", { class: "quiet" }, detail),
  );

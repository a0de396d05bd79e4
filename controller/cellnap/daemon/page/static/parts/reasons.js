// A decision in words: its reason, the numbers behind it, and what each policy wanted.

import { moment } from "../clock.js";
import { cellLink, html, quoted } from "../dom.js";
import { network } from "../network.js";
import { duration, number, percent, watts } from "../units.js";

const WISHES = { on: "wanted it awake", asleep: "wanted it asleep", failed: "failed" };
const SHARE = /(^|_)load(_|$)|^(predicted|unserved)$/;
const UNITS = [
  [/_w$/, watts],
  [/_s$/, duration],
  [/_pct$/, (value) => percent(value / 100, 1)],
];

/** Rows of a label and its value. Those that are `false` are left out. */
export const figureList = (rows) =>
  html(
    "dl",
    { class: "figures" },
    rows.filter(Boolean).map(([label, value]) => [html("dt", {}, label), html("dd", {}, value)]),
  );

/** An order, in words that cannot be taken for what the cell then did. */
export const ordered = ({ state }) =>
  state === "on" ? "Keep awake" : network.status.shadow ? "Would sleep" : "Go to sleep";

export function why(entry) {
  const { reason, meaning, figures, figures_in_words, handover_to, until, setting } = entry;
  return [
    html("p", { class: "meaning" }, meaning),
    figures_in_words && html("p", { class: "meaning" }, figures_in_words),
    figureList([
      ["Order", ordered(entry)],
      ["Reason", html("code", {}, reason)],
      until && ["Holds until", network.clock.time(moment(until))],
      setting && ["Setting", html("code", {}, setting)],
      ...Object.keys(figures)
        .filter((name) => !figures_in_words || name === "cell")
        .map((name) => figure(name, figures)),
      handover_to.length > 0 && ["Its users go to", handover_to.map(cellLink)],
    ]),
  ];
}

export const wishes = (entry) =>
  entry.wishes.map(({ policy, state, reason, meaning }) =>
    html(
      "p",
      { class: "meaning wish" },
      [quoted(policy), ` ${WISHES[state]}`],
      reason && [": ", meaning ?? html("code", {}, reason)],
    ),
  );

/** A policy that does not ship names its own figures, so the unit is read from the name. */
function figure(name, figures) {
  const value = figures[name];
  if (typeof value === "string") {
    const isCell = name === "cell" && network.byName.has(value);
    return isCell ? ["Because of", cellLink(value)] : [label(name), quoted(value)];
  }
  const [suffix, write] = UNITS.find(([pattern]) => pattern.test(name)) ?? [];
  if (write) return [label(name.replace(suffix, "")), write(value)];
  const measures = name === "limit" ? Object.keys(figures) : [name];
  const isShare = measures.some((measure) => SHARE.test(measure));
  return [label(name), isShare ? percent(value, 1) : number(value, 3)];
}

const label = (name) => name.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());

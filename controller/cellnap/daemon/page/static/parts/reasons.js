// A decision in words: its reason, the numbers behind it, and what each policy wanted.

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

export const wanted = ({ state }) =>
  state === "on" ? "Awake" : network.status.shadow ? "Would sleep" : "Asleep";

export function why({ reason, meaning, figures, figures_in_words, handover_to }) {
  return [
    html("p", { class: "meaning" }, meaning),
    figures_in_words && html("p", { class: "meaning" }, figures_in_words),
    figureList([
      ["Reason", html("code", {}, reason)],
      ...(figures_in_words ? [] : Object.keys(figures)).map((name) => figure(name, figures)),
      handover_to.length > 0 && ["Its users go to", handover_to.map(cellLink)],
    ]),
  ];
}

export const wishes = (entry) =>
  figureList(
    entry.wishes.map(({ policy, state, reason }) => [
      quoted(policy),
      [WISHES[state], reason && [": ", html("code", {}, reason)]],
    ]),
  );

/** Policies name their own figures, so the unit is read from the name. */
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

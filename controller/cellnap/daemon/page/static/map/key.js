// The key under the map. Its samples come from the map's own painter, so the two cannot disagree.

import { byId, html } from "../dom.js";
import { STATES } from "../states.js";
import { Painter } from "./painter.js";
import { Tile } from "./shapes.js";

const [WIDTH, HEIGHT] = [24, 18];
const MOST_CARRIERS = 12;

/** Rare states are explained only while some cell is in them. */
export function showKey(cells, carriers, { hasRings, hasLoads, shadow }) {
  const sample = (words, traits) => {
    const cell = { shown: STATES.awake, frequency_mhz: carriers[0], load: 0, ...traits };
    const canvas = html("canvas", { "aria-hidden": true });
    const painter = new Painter(canvas, WIDTH, HEIGHT, carriers);
    const tile = new Tile(cell, 0.5, 0.5, WIDTH - 1, HEIGHT - 1);
    painter.cell(tile);
    painter.signs(tile);
    return html("li", {}, canvas, words);
  };
  const present = new Set(cells.map((cell) => cell.shown));
  present.add(STATES[shadow ? "would-sleep" : "asleep"]).delete(STATES.awake);
  byId("state-key").replaceChildren(
    hasLoads
      ? sample("Awake, filled by load", { load: 0.4 })
      : sample("Awake (past loads are not kept)", { load: null }),
    ...Object.values(STATES)
      .filter((shown) => present.has(shown))
      .map((shown) => sample(shown.words, { shown })),
    sample("Pinned", { pinned: true }),
  );
  byId("carrier-key").replaceChildren(
    ...(hasRings && carriers.length > 1 ? [html("li", {}, "From the inside out:")] : []),
    ...carriers
      .slice(0, MOST_CARRIERS)
      .map((frequency_mhz) => sample(`${frequency_mhz} MHz`, { frequency_mhz, load: hasLoads ? 1 : null })),
  );
}

// What the page knows of the network, and the polling that keeps it fresh.

import { get, noted } from "./api.js";
import { Clock, iso, moment } from "./clock.js";
import { chosenTime, goTo, onTime } from "./selection.js";
import { STATES, stateOf } from "./states.js";

const POLL_MS = 1000;
// A slow daemon is left alone for this many times as long as it took, up to the longest rest.
const REST_FACTOR = 2;
const LONGEST_REST_MS = 10_000;

export const network = {
  status: null,
  clock: null,
  /** The past time that `cells` are of, or `null` if they are of the present. */
  at: null,
  /** For a past time: the power of its snapshot if any was recorded, and why it cannot be read. */
  powerThen: null,
  pastError: null,
  /** One object per cell, updated in place. The array is new whenever the inventory is. */
  cells: [],
  byName: new Map(),
  /** Why the last poll failed, if it did. */
  error: null,
  /** Why the past could not be read, although the present could. */
  historyError: null,
  /** By `Date.now()`: when the daemon last answered. */
  heardAt: null,
};

let shownRevision = null;
let isHurried = false;
let endRest = () => {};

export function pollNow() {
  isHurried = true;
  endRest();
}

/** `onChange` loads and shows what depends on the revision. `onPoll` follows every attempt. */
export async function poll({ onChange, onPoll }) {
  document.addEventListener("visibilitychange", pollNow);
  onTime(pollNow);
  for (;;) {
    const began = performance.now();
    isHurried = false;
    if (!document.hidden || !network.status) {
      try {
        await load(onChange);
        network.error = null;
      } catch (error) {
        network.error = noted(error);
        shownRevision = null;
      }
      onPoll();
    }
    const rest_ms = Math.min(REST_FACTOR * (performance.now() - began), LONGEST_REST_MS);
    await new Promise((resolve) => {
      endRest = resolve;
      setTimeout(resolve, isHurried ? 0 : Math.max(POLL_MS, rest_ms));
    });
  }
}

async function load(onChange) {
  const status = await get("status");
  if (chosenTime() > moment(status.now)) goTo(null);
  const at = chosenTime();
  const isNewInventory = status.inventory_revision !== network.status?.inventory_revision;
  const isRevised = status.revision !== shownRevision;
  const isSettled = at !== null && at < moment(network.status?.as_of);
  const needsCells =
    isNewInventory || at !== network.at || network.pastError || (isRevised && !isSettled);
  if (needsCells) {
    const [facts, { rows, ...then }] = await Promise.all([
      isNewInventory && get("inventory"),
      at === null ? present() : past(at, status),
    ]);
    if (facts) takeInventory(facts);
    takeCells(rows, at !== null);
    // In one step with the cells, so that they never stand under the wrong time.
    Object.assign(network, { at, powerThen: null, pastError: null }, then);
  }
  Object.assign(network, { status, clock: new Clock(status), heardAt: Date.now() });
  if (needsCells || isRevised) await onChange();
  shownRevision = status.revision;
}

const present = async () => ({ rows: await get("cells") });

/** A store that cannot be read must not hide the present's notices, or the way back. */
async function past(at, { snapshot_s }) {
  try {
    const [rows, points] = await Promise.all([
      get("cells", { at: iso(at) }),
      get("power", { since: iso(at - snapshot_s), until: iso(at) }),
    ]);
    return { rows, powerThen: points.findLast((point) => at - moment(point.at) < snapshot_s) };
  } catch (error) {
    return { rows: [], pastError: noted(error) };
  }
}

function takeInventory(facts) {
  network.cells = facts.map((row) => ({ ...row, name: row.cell }));
  network.byName = new Map(network.cells.map((cell) => [cell.name, cell]));
}

/** By name, since a reload may fall between the two answers. The next poll mends the rest. */
function takeCells(rows, isPast) {
  const byName = new Map(rows.map((row) => [row.cell, row]));
  for (const cell of network.cells) {
    const row = byName.get(cell.name) ?? { condition: "unheard", load: null, pinned: false };
    const shown = stateOf(row.condition, isPast);
    Object.assign(cell, row, { shown, reason: shown === STATES.unrecorded ? "" : row.reason });
  }
}

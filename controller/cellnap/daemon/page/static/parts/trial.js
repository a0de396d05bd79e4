// A trial: how far it has come, its schedule, and what its meters show once it has ended.

import { get } from "../api.js";
import { moment } from "../clock.js";
import { byId, html, quoted, show } from "../dom.js";
import { network } from "../network.js";
import { counted, duration, number } from "../units.js";

const MOST_AREAS = 8;
const PROMISES = {
  kept: "The promise on speed is kept",
  broken: "The promise on speed is broken",
  undecided: "The promise on speed is not shown to be kept or broken",
};

let answer = null;

/** The result is asked for only when it may have changed, since it is slow to work out. */
export async function showTrial() {
  const { trial } = network.status;
  byId("trial").hidden = !trial;
  if (!trial) return;
  show(byId("trial-progress"), progress(trial));
  if (answer?.revision !== trial.revision) answer = await get("trial");
  show(byId("trial-result"), results(answer.proof));
  show(byId("trial-notes"), notes(answer.proof));
  show(byId("trial-schedule"), strips(answer.schedule));
}

const when = (time) => network.clock.dayAndTime(moment(time));

function progress({ phase, start, end, blocks, blocks_done, block_s, next_block, ...areas }) {
  if (phase === "waiting")
    return `Starts ${when(start)}, with ${blocks} blocks of ${duration(block_s)}.`;
  if (phase === "finished") return `Finished ${when(end)}. Saving carries on.`;
  const [on, off] = [areas.on_areas.length, areas.off_areas.length];
  const awake = on ? `Off in ${off} of ${on + off} areas` : "Off, with every cell awake,";
  const now = `${off ? awake : "On"} until ${when(next_block)}`;
  return `${now}. This is block ${blocks_done + 1} of ${blocks}, and the last ends ${when(end)}.`;
}

function results(proof) {
  const { saving_pct, slowdown_pct, claimed_saving_pct, promise, has_meters, finished } = proof;
  const claim = proof.saving_is_partial
    ? "It is of only some cells, so cellnap's claim for all cannot be compared with it"
    : claimed_saving_pct !== null && `cellnap claimed ${points(claimed_saving_pct)}`;
  const noFigure = finished ? "Too little data" : "Shown when the trial ends";
  const noSaving = has_meters ? noFigure : "No meter has been read";
  const noSlowdown = promise === "unmeasured" ? "No speed has been reported" : noFigure;
  return [
    result("Metered saving when on", saving_pct, claim, noSaving),
    result("Measured slowdown", slowdown_pct, PROMISES[promise], noSlowdown),
  ];
}

const notes = ({ notes, more_days }) =>
  [more_days && `A sure result needs a new trial, about ${counted(more_days, "day")} longer.`, ...notes]
    .filter(Boolean)
    .join(" ");

function result(label, effect, remark, lack) {
  const detail = effect
    ? [`95% interval: ${points(effect.low)} to ${points(effect.high)}`, remark && `. ${remark}`]
    : lack;
  return html(
    "div",
    {},
    html("dt", {}, label),
    html("dd", { class: "figure" }, effect ? points(effect.value) : "–"),
    html("dd", { class: "quiet" }, detail),
  );
}

const points = (pct) => `${number(pct, 1)}%`;

/** A row for each area. One that joined late has fewer blocks, and they stand at the right. */
function strips(schedule) {
  const areas = [...Map.groupBy(schedule, (block) => block.area)];
  const most = Math.max(...areas.map(([, blocks]) => blocks.length));
  const now = moment(network.status.now);
  const rows = areas.slice(0, MOST_AREAS).map(([area, blocks]) => [
    html("span", { class: "quiet" }, quoted(area || (areas.length > 1 ? "No area" : "Network"))),
    html(
      "span",
      { class: "strip", role: "img", "aria-label": blocks.map(({ arm }) => arm).join(", ") },
      Array.from({ length: most - blocks.length }, () => html("span", {})),
      blocks.map(({ start, arm }) =>
        html("span", {
          class: `arm-${arm}${moment(start) > now ? " to-come" : ""}`,
          title: `${arm === "on" ? "On" : "Off"} from ${when(start)}`,
        }),
      ),
    ),
  ]);
  const more = areas.length - MOST_AREAS;
  return [rows, more > 0 && html("span", { class: "quiet" }, `and ${number(more)} more`)];
}

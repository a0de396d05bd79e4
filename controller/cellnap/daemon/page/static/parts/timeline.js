// A cell's sleeps as a strip, and the time axis above the strips. A strip leads to any of its times.

import { moment } from "../clock.js";
import { byId, show, svg } from "../dom.js";
import { network } from "../network.js";
import { chosenTime, goTo } from "../selection.js";
import { counted, duration } from "../units.js";

const TICK_PX = 80;
// In percent of the strip: the shortest sleep must still show.
const THINNEST = 0.4;
// A click this near a sleep means that sleep, which may be thinner than a finger.
const NEAR_PX = { mouse: 3, finger: 12 };

const along = ({ since, until }, at) =>
  100 * Math.max(0, Math.min((at - since) / (until - since), 1));

export function showAxis(stretch) {
  const axis = byId("sleep-axis");
  const { width } = axis.getBoundingClientRect();
  const labels = network.clock.ticks(stretch, width / TICK_PX).map(({ at, label }) => {
    const x = along(stretch, at);
    const anchor = x < 10 ? "start" : x > 90 ? "end" : "middle";
    return svg("text", { x: `${x}%`, y: 12, "text-anchor": anchor }, label);
  });
  show(axis, labels);
}

/** `sleeps` is undefined until they have been loaded. */
export function strip(sleeps, stretch) {
  const spans = within(sleeps, stretch);
  const total_s = spans.reduce((sum, { start, end }) => sum + Math.max(end - start, 0), 0);
  const words = spans.length
    ? `${counted(spans.length, "sleep")}, ${duration(total_s)}`
    : "No sleeps";
  return svg(
    "svg",
    {
      role: "img",
      "aria-label": sleeps ? words : "Not loaded",
      "aria-describedby": "strip-keys",
      tabindex: spans.length > 0 && 0,
    },
    sleeps && svg("rect", { class: "track", width: "100%", height: "100%", rx: 3 }),
    spans.map(({ sleep, start, end }) => {
      const x = Math.min(along(stretch, start), 100 - THINNEST);
      const width = Math.max(along(stretch, end) - x, THINNEST);
      const box = { class: "nap", x: `${x}%`, width: `${width}%`, height: "100%", rx: 3 };
      return svg("rect", box, svg("title", {}, describe(sleep)));
    }),
    network.at !== null && marker(`${along(stretch, network.at)}%`),
  );
}

const marker = (x) => svg("line", { class: "shown", x1: x, x2: x, y1: -5, y2: "130%" });

const within = (sleeps = [], { since, until }) =>
  sleeps
    .map((sleep) => ({
      sleep,
      start: Math.max(moment(sleep.start), since),
      end: Math.min(sleep.end ? moment(sleep.end) : Infinity, until),
    }))
    .filter(({ start, end }) => start <= end);

/** Goes to the time under a click on a strip. */
export function pickOnStrip({ clientX, pointerType }, box, sleeps, stretch) {
  const per_px = (stretch.until - stretch.since) / box.width;
  const at = stretch.since + per_px * Math.max(0, Math.min(clientX - box.left, box.width));
  const near_s = per_px * NEAR_PX[pointerType === "mouse" ? "mouse" : "finger"];
  const away = ({ start, end }) => Math.max(start - at, at - end, 0);
  const [span] = within(sleeps, stretch)
    .filter((each) => away(each) <= near_s)
    .sort((a, b) => away(a) - away(b));
  const { snapshot_s } = network.status;
  const round = (time) => Math.floor(time / snapshot_s) * snapshot_s;
  goTo(span ? Math.max(span.start, round(Math.min(at, span.end - 1))) : round(at));
}

/** Left and Right go from one start or end of a sleep to the next. */
export function stepOnStrip(event, sleeps, stretch) {
  const edges = within(sleeps, stretch)
    .flatMap(({ start, end }) => (end < stretch.until ? [start, end] : [start]))
    .sort((a, b) => a - b);
  const from = chosenTime() ?? Infinity;
  const at = {
    ArrowLeft: edges.findLast((edge) => edge < from),
    ArrowRight: edges.find((edge) => edge > from),
  }[event.key];
  if (at === undefined) return;
  event.preventDefault();
  goTo(at);
}

function describe({ start, end, reason, wake_reason }) {
  const { clock, status } = network;
  const verb = status.shadow ? "Would have slept" : "Asleep";
  const from = `${verb} from ${clock.time(moment(start))} (${reason})`;
  const cause = wake_reason ? ` (${wake_reason})` : "";
  return end ? `${from} until ${clock.time(moment(end))}${cause}` : from;
}

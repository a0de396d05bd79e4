// The chart of power against the baseline. Its stretch of time is also the timeline's.

import { get } from "../api.js";
import { iso, moment } from "../clock.js";
import { byId, show, svg } from "../dom.js";
import { network } from "../network.js";
import { counted, percent, roundStep, watts } from "../units.js";

const MARGIN = { left: 56, right: 8, top: 8, bottom: 24 };
const TICK_PX = 90;
const chart = byId("power");

let points = [];
/** The point that is being read. `null` is the newest. */
let cursor = null;

/** The chosen span, cut to where there is data: a new daemon's few minutes fill the width. */
export function stretch() {
  const { since, until } = span();
  const first = points.length ? points[0].at - network.status.snapshot_s : since;
  return { since: first > since && first < until ? first : since, until };
}

export async function showPower() {
  const rows = await get("power", { since: iso(span().since) });
  points = rows.map((row) => ({ ...row, at: moment(row.at) }));
  draw();
  showSource(network.status);
}

function showSource({ shadow, energy_kwh, metered_kwh }) {
  const metered = metered_kwh ? `${percent(metered_kwh / energy_kwh)} metered` : "modelled";
  show(byId("drawn-key"), `${shadow ? "Would draw" : "Drawn"}, ${metered}`);
}

function span() {
  const { now } = network.clock;
  return { since: now - Number(byId("span").value), until: now };
}

function scales() {
  const { width, height } = chart.getBoundingClientRect();
  const { since, until } = stretch();
  const peak_w = Math.max(1, ...points.flatMap((point) => [point.power_w, point.baseline_power_w]));
  const [across, up] = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  return {
    width,
    height,
    peak_w,
    x: (at) => MARGIN.left + (across * (at - since)) / (until - since),
    y: (power_w) => MARGIN.top + up * (1 - power_w / peak_w),
  };
}

function draw() {
  const point = points[cursor] ?? points.at(-1);
  const reading = point ? describe(point) : "No power has been recorded in this time.";
  show(byId("power-reading"), reading);
  chart.setAttribute("aria-label", `Power over time. Arrow keys step through it. ${reading}`);
  if (!point) return show(chart);
  const scale = scales();
  const [x, y] = [scale.x(point.at), scale.y(point.power_w)];
  show(
    chart,
    svg("g", {}, axes(scale)),
    svg(
      "g",
      {},
      runs().map((run) => curves(run, scale)),
    ),
    cursor !== null && svg("line", { class: "cursor", x1: x, x2: x, y1: 0, y2: scale.y(0) }),
    svg("circle", { cx: x, cy: y, r: 3.5 }),
  );
}

function axes({ width, height, peak_w, x, y }) {
  const step_w = roundStep(peak_w / 5);
  const steps_w = Array.from({ length: peak_w / step_w + 1 }, (_, i) => i * step_w);
  const levels = steps_w.map((power_w) => [
    svg("line", { class: "rule", x1: MARGIN.left, x2: width, y1: y(power_w), y2: y(power_w) }),
    svg("text", { x: MARGIN.left - 8, y: y(power_w) + 4, "text-anchor": "end" }, watts(power_w)),
  ]);
  const times = network.clock
    .ticks(stretch(), width / TICK_PX)
    .filter(({ at }) => x(at) < width - TICK_PX / 3)
    .map(({ at, label }) =>
      svg("text", { x: x(at), y: height - 5, "text-anchor": "middle" }, label),
    );
  return [levels, times];
}

/** The points, split where some are missing: no line crosses a time when the daemon was down. */
function runs() {
  const gaps_s = points.slice(1).map((point, i) => point.at - points[i].at);
  const usual_s = gaps_s.toSorted((a, b) => a - b)[(gaps_s.length - 1) >> 1];
  const found = [];
  points.forEach((point, i) => {
    if (i === 0 || gaps_s[i - 1] > 2.5 * usual_s) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

function curves(run, { x, y }) {
  const [drawn, baseline] = ["power_w", "baseline_power_w"].map((key) =>
    run.map((point) => `${x(point.at).toFixed(1)},${y(point[key]).toFixed(1)}`),
  );
  return [
    svg("polygon", { class: "saved", points: [...drawn, ...baseline.toReversed()].join(" ") }),
    svg("polyline", { class: "baseline", points: baseline.join(" ") }),
    svg("polyline", { class: "drawn", points: drawn.join(" ") }),
  ];
}

function describe({ at, power_w, baseline_power_w, asleep, slowdown_pct }) {
  const saving = percent(1 - power_w / baseline_power_w, 1);
  const slowdown =
    slowdown_pct === null
      ? "a slowdown that was not counted"
      : `an estimated ${percent(slowdown_pct / 100, 1)} slowdown`;
  return (
    `${network.clock.time(at)}: ${watts(power_w)} against ${watts(baseline_power_w)}, ` +
    `${saving} saved for ${slowdown}, with ${counted(Math.round(asleep), "cell")} asleep.`
  );
}

function read(index) {
  cursor = index;
  if (network.status) draw();
}

chart.addEventListener("pointermove", ({ clientX }) => {
  const { x } = scales();
  const { left } = chart.getBoundingClientRect();
  const distances = points.map((point) => Math.abs(left + x(point.at) - clientX));
  read(distances.indexOf(Math.min(...distances)));
});
chart.addEventListener("keydown", (event) => {
  const last = points.length - 1;
  const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (!step) return;
  event.preventDefault();
  read(Math.max(0, Math.min((cursor ?? last) + step, last)));
});
for (const event of ["pointerleave", "blur"]) chart.addEventListener(event, () => read(null));
new ResizeObserver(() => read(null)).observe(chart);

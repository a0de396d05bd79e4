// Says what the controller is doing, and when the page cannot be taken at its word.

import { ApiError } from "../api.js";
import { moment } from "../clock.js";
import { byId, cellLink, html, show } from "../dom.js";
import { network } from "../network.js";
import { duration, number } from "../units.js";

// One snapshot is always open, and the last may still be in its grace.
const OLD_AFTER_SNAPSHOTS = 2;
const OLD_AFTER_AT_LEAST_S = 5;

const TROUBLES = {
  "wake-failed": ["bad", "not woken"],
  faulty: ["bad", "faulty"],
  silent: ["warning", "silent"],
  implausible: ["warning", "not believed"],
  "not-asleep": ["warning", "did not sleep"],
};
const MOST_NAMED = 3;
const LIVE = { mode: "Live", tone: "good" };
const TONES = ["bad", "warning", "sleep", ""];

/** Notices are always of the present, and say so while the rest of the page is not. */
export function showNotices() {
  const gravity = ({ tone }) => TONES.indexOf(tone);
  const others = network.status ? [...ofStatus(network)] : [];
  const notices = [...ofContact(network), ...others.sort((a, b) => gravity(a) - gravity(b))];
  const isPast = network.at !== null;
  const gravest = notices.find((notice) => notice.mode);
  const [calm, prefix] = isPast ? [{ mode: "Past", tone: "earlier" }, "Now: "] : [LIVE, ""];
  const { mode, tone } = gravest ? { ...gravest, mode: prefix + gravest.mode } : calm;
  show(
    byId("notices"),
    [...ofPast(network)].map((notice) => banner(notice, "")),
    notices.map((notice) => banner(notice, prefix)),
  );
  Object.assign(byId("mode"), { textContent: mode, className: `chip ${tone}` });
  const titles = [isPast && network.clock.dayAndTime(network.at), gravest && mode, "cellnap"];
  document.title = titles.filter(Boolean).join(" · ");
  byId("network").classList.toggle(
    "outdated",
    notices.some((notice) => notice.isOutdated),
  );
  if (network.status) showFacts(network);
}

const banner = ({ tone, title, text }, prefix) =>
  html("p", { class: `notice ${tone}` }, html("strong", {}, prefix + title), " ", text);

function* ofPast({ at, cells, pastError }) {
  if (pastError) yield { tone: "bad", title: "Cannot read that time.", text: pastError.message };
  else if (at !== null && cells.every((cell) => cell.condition === "unheard")) {
    const text = "The daemon was not running, or the store does not reach back so far.";
    yield { tone: "", title: "Nothing was recorded at that time.", text };
  }
}

function* ofContact({ error, heardAt }) {
  if (!error) return;
  const [mode, title] = failure(error);
  const age = heardAt
    ? ` What you see is from ${new Date(heardAt).toLocaleTimeString("en-GB")} by your clock.`
    : "";
  const text = `${error.message}${age} The page keeps trying.`;
  yield { mode, title, text, tone: mode === "Standby" ? "warning" : "bad", isOutdated: true };
}

function failure(error) {
  if (!(error instanceof ApiError)) return ["Error", "The page has failed."];
  if (error.status === 0) return ["No contact", "Cannot reach the daemon."];
  if (error.status === 503) return ["Standby", "This daemon is not in charge."];
  return ["Error", "The daemon answered with an error."];
}

function* ofStatus({ status, clock, error, historyError }) {
  if (!error && status.as_of && isOld(status, clock)) {
    const text =
      `The last snapshot ended at ${clock.time(moment(status.as_of))}, and one is due every ` +
      `${duration(status.snapshot_s)}. Check that the nodes are reporting.`;
    yield { mode: "Old data", tone: "warning", title: "The data is old.", text, isOutdated: true };
  }
  for (const each of status.trouble) yield trouble(each, status);
  if (historyError && !error) {
    const text = `Power, sleeps and decisions may be out of date. ${historyError.message}`;
    yield { tone: "warning", title: "Cannot read the history.", text };
  }
  if (status.paused) {
    const text = "Every cell is kept awake until someone resumes.";
    yield { mode: "Paused", tone: "warning", title: "Paused.", text };
  }
  if (status.shadow) {
    const text =
      "Nothing is sent to the network. Sleeps, savings and slowdowns are what would have been.";
    yield { mode: "Shadow", tone: "sleep", title: "Shadow mode.", text };
  }
  if (!status.as_of) {
    const text = `Each takes ${duration(status.snapshot_s)} of reports. No sleep starts until then.`;
    yield { mode: "Starting", tone: "", title: "Waiting for the first snapshot.", text };
  }
}

function trouble({ kind, count, names, message: text }, { cells }) {
  if (kind === "store-failing")
    return { mode: "Store failing", tone: "bad", title: "The store is failing.", text };
  if (kind === "lost-pin")
    return { mode: "Pin lost", tone: "warning", title: "A pin has lost its cells.", text };
  const [tone, words] = TROUBLES[kind];
  const isAll = count === cells.total;
  const mode = `${isAll ? "All" : number(count)} ${words}`;
  const links = names.slice(0, MOST_NAMED).map((name, i) => [i > 0 && ", ", cellLink(name)]);
  const more = count > MOST_NAMED && ` and ${number(count - MOST_NAMED)} more`;
  return { mode, tone: isAll ? "bad" : tone, title: text, text: [links, more] };
}

/** By the reports' clock, silence stops the network's time. So the daemon's real time counts too. */
function isOld({ as_of, snapshot_s, age_s, pace_s }, clock) {
  const due_s = Math.max(snapshot_s, pace_s ?? 0);
  const oldest_s = Math.max(OLD_AFTER_SNAPSHOTS * due_s, OLD_AFTER_AT_LEAST_S);
  return Math.max(clock.now - moment(as_of), age_s ?? 0) > oldest_s;
}

function showFacts({ status }) {
  const facts = [
    `cellnap ${status.version}`,
    `policy ${status.policies.join(", ")}`,
    `a snapshot every ${duration(status.snapshot_s)}`,
    status.areas.length && `areas ${status.areas.join(", ")}`,
    `store ${status.store.location}`,
  ];
  show(byId("about"), facts.filter(Boolean).join(" · "));
}

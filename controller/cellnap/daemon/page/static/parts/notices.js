// Says what the controller is doing, and when the page cannot be taken at its word.

import { ApiError } from "../api.js";
import { moment } from "../clock.js";
import { byId, html, show } from "../dom.js";
import { network } from "../network.js";
import { counted, duration } from "../units.js";

// One snapshot is always open, and the last may still be in its grace.
const OLD_AFTER_SNAPSHOTS = 2;
const OLD_AFTER_AT_LEAST_S = 5;

export function showNotices() {
  const notices = [...ofContact(network), ...(network.status ? ofStatus(network) : [])];
  const { mode = "Live", tone = "good" } = notices.find((notice) => notice.mode) ?? {};
  show(byId("notices"), notices.map(banner));
  Object.assign(byId("mode"), { textContent: mode, className: `chip ${tone}` });
  document.title = mode === "Live" ? "cellnap" : `${mode} · cellnap`;
  byId("network").classList.toggle(
    "outdated",
    notices.some((notice) => notice.isOutdated),
  );
  if (network.status) showFacts(network);
}

const banner = ({ tone, title, text }) =>
  html("p", { class: `notice ${tone}`, "data-key": title }, html("strong", {}, title), " ", text);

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

function* ofStatus({ status, clock, advancedAt, error, historyError }) {
  if (!error && status.as_of && isOld(status, clock, advancedAt)) {
    const text =
      `The last snapshot ended at ${clock.time(moment(status.as_of))}, and one is due every ` +
      `${duration(status.snapshot_s)}. Check that the nodes are reporting.`;
    yield { mode: "Old data", tone: "warning", title: "The data is old.", text, isOutdated: true };
  }
  if (status.store.error) {
    const text = `No sleep starts until ${status.store.location} can be written: ${status.store.error}`;
    yield { mode: "Store failing", tone: "bad", title: "The store is failing.", text };
  }
  if (historyError && !error) {
    const text = `Power, sleeps and decisions may be out of date. ${historyError.message}`;
    yield { tone: "warning", title: "Cannot read the history.", text };
  }
  if (status.overdue_wakes.length) {
    const title = `${counted(status.overdue_wakes.length, "cell")} did not wake when told to.`;
    yield { tone: "bad", title, text: "The order is repeated. Look at the node." };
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

/** By the reports' clock, silence stops the network's time. So real time counts too. */
function isOld({ as_of, snapshot_s }, clock, advancedAt) {
  const age_s = Math.max(clock.now - moment(as_of), (Date.now() - advancedAt) / 1000);
  return age_s > Math.max(OLD_AFTER_SNAPSHOTS * snapshot_s, OLD_AFTER_AT_LEAST_S);
}

function showFacts({ status, clock }) {
  show(
    byId("clock"),
    status.as_of && `As of ${clock.dayAndTime(moment(status.as_of))} ${clock.zone}`,
  );
  const facts = [
    `cellnap ${status.version}`,
    `policy ${status.policies.join(", ")}`,
    `a snapshot every ${duration(status.snapshot_s)}`,
    status.areas.length && `areas ${status.areas.join(", ")}`,
    `store ${status.store.location}`,
  ];
  show(byId("about"), facts.filter(Boolean).join(" · "));
}

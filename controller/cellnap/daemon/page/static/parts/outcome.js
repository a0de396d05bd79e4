// Sends an operator's order, and says what came of it.

import { call } from "../api.js";
import { byId } from "../dom.js";
import { network, pollNow } from "../network.js";
import { counted } from "../units.js";

const GOOD_NEWS_MS = 6000;

const unanswered = new Set();

let fading = null;

/** Resolves to whether it took effect. `done` says so in words, such as "Paused." */
export async function overrule(method, route, request, done) {
  // A double click must not pin twice, but another order must not wait for this one's answer.
  const order = JSON.stringify([method, route, request]);
  if (unanswered.has(order)) return false;
  unanswered.add(order);
  try {
    const { woken, stored } = await call(method, route, request);
    const told = woken.length && !network.status.shadow;
    const effect = told ? `${done} ${counted(woken.length, "cell")} told to wake.` : done;
    if (stored) say(effect, "good");
    else say(`${effect} This was not stored, so it holds only until the daemon stops.`, "warning");
    return true;
  } catch (error) {
    // With no answer, the order may still have arrived.
    say(`${error.status ? "Refused." : "Not confirmed."} ${error.message}`, "bad");
    return false;
  } finally {
    unanswered.delete(order);
    pollNow();
  }
}

function say(text, tone) {
  byId("outcome-text").textContent = text;
  byId("outcome").className = tone;
  clearTimeout(fading);
  if (tone === "good") fading = setTimeout(dismiss, GOOD_NEWS_MS);
}

const dismiss = () => byId("outcome-text").replaceChildren();

byId("outcome-close").addEventListener("click", dismiss);

// Sends an operator's order, and says what came of it.

import { call } from "../api.js";
import { byId } from "../dom.js";
import { network, pollNow } from "../network.js";
import { counted } from "../units.js";

const GOOD_NEWS_MS = 6000;

const REPEAT_MS = 2000;
const DOUBLE_CLICK = { ms: 700, px: 24 };

const unanswered = new Set();

let fading = null;
let lastDone = null;
let lastClick = null;
let orderingClick = null;

/** Resolves to whether it took effect. `done` says so in words, such as "Paused." */
export async function overrule(method, route, request, done) {
  orderingClick = lastClick;
  // A key that is pressed twice gives one order, but another order must not wait for this one.
  const order = JSON.stringify([method, route, request]);
  const isRepeat = order === lastDone?.order && performance.now() - lastDone.at < REPEAT_MS;
  if (isRepeat || unanswered.has(order)) return false;
  unanswered.add(order);
  try {
    const { woken, stored } = await call(method, route, request);
    lastDone = { order, at: performance.now() };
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

// An order changes the page, so the second half of a double click may land on anything: even on
// the button that undoes it. Not every browser counts a finger's taps in `detail`.
document.addEventListener(
  "click",
  (click) => {
    if (!click.detail) return; // From the keyboard.
    const first = orderingClick === lastClick && lastClick;
    const isSoon = first && click.timeStamp - first.timeStamp < DOUBLE_CLICK.ms;
    const isNear = first && Math.hypot(click.x - first.x, click.y - first.y) < DOUBLE_CLICK.px;
    if (isNear && (isSoon || click.detail > 1)) {
      click.preventDefault();
      click.stopPropagation();
    } else lastClick = click;
  },
  { capture: true },
);

// How each of the API's conditions is shown. A condition is what a cell's reports say, read beside
// its order. Each has its own words and sign, so that none rests on colour.

export const STATES = {
  awake: { words: "Awake", sign: "•" },
  asleep: { words: "Asleep", sign: "z", tone: "sleep", sleeps: true },
  "would-sleep": { words: "Would sleep", sign: "z", tone: "sleep", sleeps: true },
  "falling-asleep": { words: "Told to sleep", sign: "↓" },
  waking: { words: "Told to wake", sign: "↑", tone: "sleep" },
  locked: { words: "Locked", sign: "×", tone: "quiet", isOut: true },
  "not-asleep": { words: "Did not sleep", sign: "!", tone: "warning", isTrouble: true },
  silent: { words: "Silent", sign: "?", tone: "warning", isOut: true, isTrouble: true },
  implausible: { words: "Not believed", sign: "?", tone: "warning", isOut: true, isTrouble: true },
  faulty: { words: "Faulty", sign: "!", tone: "bad", isOut: true, isTrouble: true },
  "wake-failed": { words: "Not woken", sign: "!", tone: "bad", isOut: true, isTrouble: true },
  unheard: { words: "No report yet", sign: "…", tone: "quiet", isOut: true },
  unrecorded: { words: "Not recorded", sign: "…", tone: "quiet", isOut: true },
};

export const stateOf = (condition, isPast) =>
  STATES[isPast && condition === "unheard" ? "unrecorded" : condition];

// The network's time, in the network's zone. The browser's clock and zone play no part.

const [MINUTE_S, HOUR_S, DAY_S] = [60, 3600, 86400];
const TICK_STEPS_S = [
  ...[1, 5, 15, 30],
  ...[1, 2, 5, 15, 30].map((minutes) => minutes * MINUTE_S),
  ...[1, 2, 3, 6, 12, 24, 48].map((hours) => hours * HOUR_S),
];

/** Moments are Unix seconds. */
export const moment = (iso) => Date.parse(iso) / 1000;
export const iso = (at) => new Date(1000 * at).toISOString();

export class Clock {
  #formats;

  constructor({ now, timezone, snapshot_s }) {
    this.now = moment(now);
    this.zone = isKnown(timezone) ? timezone : "UTC";
    const format = (fields) =>
      new Intl.DateTimeFormat("en-GB", { timeZone: this.zone, hourCycle: "h23", ...fields });
    const minute = { hour: "2-digit", minute: "2-digit" };
    this.#formats = {
      day: format({ weekday: "short", day: "numeric", month: "short" }),
      date: format({ dateStyle: "short" }),
      minute: format(minute),
      second: format({ ...minute, second: "2-digit" }),
    };
    this.#formats.time = this.#formats[snapshot_s % MINUTE_S ? "second" : "minute"];
  }

  dayAndTime(at) {
    return `${this.#write("day", at)}, ${this.#write("time", at)}`;
  }

  /** With its day, unless that is today. */
  time(at) {
    const isToday = this.#write("date", at) === this.#write("date", this.now);
    return isToday ? this.#write("time", at) : this.dayAndTime(at);
  }

  /** As a `datetime-local` field holds it. */
  toField(at) {
    const local = iso(Math.floor(at) + this.#offset_s(at));
    return local.slice(0, this.#formats.time === this.#formats.minute ? 16 : 19);
  }

  /** Where the clocks go back and a time comes twice, this is the first. */
  fromField(text) {
    const local = moment(`${text}Z`);
    if (!(local > 0)) return NaN;
    const [before, after] = [-DAY_S, DAY_S].map((shift) => local - this.#offset_s(local + shift));
    return [before, after].find((at) => at + this.#offset_s(at) === local) ?? before;
  }

  /** Round local times for an axis: at most about `most` of them. */
  ticks({ since, until }, most) {
    const step_s = TICK_STEPS_S.find((step) => (until - since) / step <= most) ?? 7 * DAY_S;
    const offset_s = this.#offset_s(until);
    const ticks = [];
    for (let n = Math.ceil((since + offset_s) / step_s); n * step_s - offset_s <= until; n++) {
      let at = n * step_s - offset_s;
      // Before a change of the clocks, a round hour is at another offset.
      if (step_s > HOUR_S) at += (offset_s - this.#offset_s(at)) % step_s;
      const fields = (n * step_s) % DAY_S === 0 ? "day" : step_s < MINUTE_S ? "second" : "minute";
      ticks.push({ at, label: this.#write(fields, at) });
    }
    return ticks;
  }

  #write(fields, at) {
    return this.#formats[fields].format(1000 * at);
  }

  #offset_s(at) {
    const [day, month, year] = this.#write("date", at).split("/");
    return moment(`${year}-${month}-${day}T${this.#write("second", at)}Z`) - Math.floor(at);
  }
}

function isKnown(timeZone) {
  try {
    return Boolean(new Intl.DateTimeFormat("en-GB", { timeZone }));
  } catch {
    return false;
  }
}

// Paints cells. Hue is the carrier and the solid part is the load. Any other state than awake has
// a pattern or a sign.

import { STATES } from "../states.js";
import { number, roundStep } from "../units.js";

const HUES = 6;
const SIZE_PX = { outlined: 5, signed: 10, twoLines: 32 };
const TINT = 0.22;
// For a cell whose load is unknown, which must look neither empty nor full.
const EVEN_TINT = 0.55;
// Corners, in degrees clockwise from the top.
const TRIANGLE = [0, 120, 240];
const DIAMOND = [0, 90, 180, 270];

export class Painter {
  #context;
  #style;
  #colours = new Map();
  #hatch;

  /** Clears the canvas. `carriers` are the network's frequencies, in order. */
  constructor(canvas, width, height, carriers) {
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    this.#style = getComputedStyle(document.body);
    this.#context = canvas.getContext("2d");
    this.#context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.#context, { textBaseline: "middle", lineJoin: "round" });
    this.#hatch = this.#hatching();
    this.hues = new Map(carriers.map((mhz, i) => [mhz, this.#colour(`carrier-${i % HUES}`)]));
  }

  cell(shape) {
    const { shown, load, frequency_mhz } = shape.cell;
    const colour = shown.tone ? this.#colour(shown.tone) : this.hues.get(frequency_mhz);
    shape.trace(this.#context);
    if (shape.size < SIZE_PX.outlined) {
      // No pattern fits: a sleeper is all but gone, and the busier a cell is, the stronger.
      this.#fill(colour, shown.tone ? 0.13 : 0.55 + 0.45 * (load ?? 0));
      return;
    }
    if (shown.sleeps) this.#fill(this.#hatch, shape.caption ? 0.3 : 0.55);
    else if (shown.isOut) this.#fill(colour, 0.08);
    else this.#fill(colour, load === null && !shown.tone ? EVEN_TINT : TINT);
    this.#stroke(colour, 1, shown.tone ? 0.7 : 0.55, shown.isOut ? [2, 2] : []);
    if (!shown.tone && load > 0) {
      shape.trace(this.#context, Math.min(load, 1));
      this.#fill(colour, 1);
    }
  }

  /** Trouble and pins are marked at any zoom. */
  signs(shape) {
    const { shown, pinned } = shape.cell;
    const [x, y, fits] = [shape.x, shape.y, shape.size >= SIZE_PX.signed];
    const colour = this.#colour(shown.tone ?? "ink");
    if (shown.isTrouble && shape.size < SIZE_PX.outlined) this.#marker(TRIANGLE, x, y, colour, 5);
    else if (shown.isTrouble) this.#badge(shown.sign, x, y, colour, fits ? 7 : 5);
    else if (pinned && !shown.isOut) this.#marker(DIAMOND, x, y, this.#colour("ink"), fits ? 6 : 4);
    else if (fits && shown !== STATES.awake) this.#text(shown.sign, x, y, colour, "bold 11px");
    if (shape.caption) this.#caption(shape);
  }

  /** Those that would run into an earlier one are left out. */
  labels(labels) {
    const placed = [];
    for (const { text, x, y } of labels) {
      const name = this.#cut(text, 120);
      const half = this.#context.measureText(name).width / 2 + 2;
      const hits = (old) => Math.abs(old.y - y) < 12 && Math.abs(old.x - x) < old.half + half;
      if (placed.some(hits)) continue;
      placed.push({ x, y, half });
      this.#text(name, x, y, this.#colour("quiet"));
    }
  }

  highlight(shape) {
    if (shape.size >= SIZE_PX.outlined) shape.trace(this.#context);
    else this.#circle(shape.x, shape.y, 9);
    this.#stroke(this.#colour("well"), 5);
    this.#stroke(this.#colour("ink"), 2.5);
  }

  /** A bowed line, since the cells of one site lie on a straight one. */
  handover(from, to) {
    const [dx, dy] = [to.x - from.x, to.y - from.y];
    this.#context.beginPath();
    this.#context.moveTo(from.x, from.y);
    this.#context.quadraticCurveTo(from.x + dx / 2 + dy / 5, from.y + dy / 2 - dx / 5, to.x, to.y);
    this.#stroke(this.#colour("ink"), 1.2, 0.7, [3, 3]);
    this.#circle(to.x, to.y, 2.5);
    this.#stroke(this.#colour("well"), 2.5);
    this.#fill(this.#colour("ink"), 1);
  }

  scaleBar({ scale, height }) {
    const length_m = roundStep(50 / scale);
    const words = length_m < 1000 ? `${number(length_m)} m` : `${number(length_m / 1000)} km`;
    this.#context.beginPath();
    this.#context.rect(12, height - 12, length_m * scale, 1.5);
    this.#fill(this.#colour("quiet"), 1);
    this.#text(words, 12, height - 22, this.#colour("quiet"), "11px", "left");
  }

  #colour(name) {
    if (!this.#colours.has(name))
      this.#colours.set(name, this.#style.getPropertyValue(`--${name}`));
    return this.#colours.get(name);
  }

  #hatching() {
    const side = Math.round(5 * devicePixelRatio);
    const tile = new OffscreenCanvas(side, side).getContext("2d");
    Object.assign(tile, { strokeStyle: this.#colour("sleep"), lineWidth: devicePixelRatio });
    for (const start of [0, side, 2 * side]) {
      tile.moveTo(start + side, -side);
      tile.lineTo(start - 2 * side, 2 * side);
    }
    tile.stroke();
    const pattern = this.#context.createPattern(tile.canvas, "repeat");
    pattern.setTransform(new DOMMatrix().scale(1 / devicePixelRatio));
    return pattern;
  }

  #fill(fillStyle, globalAlpha) {
    Object.assign(this.#context, { fillStyle, globalAlpha }).fill();
  }

  #stroke(strokeStyle, lineWidth, globalAlpha = 1, dashes = []) {
    this.#context.setLineDash(dashes);
    Object.assign(this.#context, { strokeStyle, lineWidth, globalAlpha }).stroke();
  }

  #circle(x, y, radius) {
    this.#context.beginPath();
    this.#context.arc(x, y, radius, 0, 2 * Math.PI);
  }

  #caption({ cell, caption, left, y, width, size }) {
    const lines = size < SIZE_PX.twoLines ? [caption] : [caption, `${cell.frequency_mhz} MHz`];
    lines.forEach((line, i) => {
      const [colour, down] = [this.#colour(i ? "quiet" : "ink"), 13 * i - 7.5 * lines.length + 6];
      this.#text(this.#cut(line, width - 28), left + 23, y + down, colour, "11px", "left", false);
    });
  }

  #badge(sign, x, y, colour, radius) {
    this.#circle(x, y, radius);
    this.#fill(colour, 1);
    this.#text(sign, x, y + 0.5, this.#colour("well"), `bold ${radius + 4}px`, "center", false);
  }

  #marker(corners, x, y, colour, radius) {
    this.#context.beginPath();
    for (const angle of corners.map((degrees) => (degrees * Math.PI) / 180)) {
      this.#context.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
    }
    this.#context.closePath();
    this.#stroke(this.#colour("well"), radius / 2);
    this.#fill(colour, 1);
  }

  #text(text, x, y, fillStyle, font = "11px", textAlign = "center", hasHalo = true) {
    const context = this.#context;
    const halo = { strokeStyle: this.#colour("well"), lineWidth: 3.5 };
    Object.assign(context, halo, { fillStyle, textAlign, globalAlpha: 1 });
    context.font = `${font} system-ui, sans-serif`;
    context.setLineDash([]);
    if (hasHalo) context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }

  /** Loses the middle, since cells' names differ at both ends. */
  #cut(text, most_px) {
    this.#context.font = "11px system-ui, sans-serif";
    const { width } = this.#context.measureText(text);
    if (width <= most_px) return text;
    const letters = [...text];
    const kept = Math.max(1, Math.floor(((letters.length * most_px) / width - 1.5) / 2));
    return [...letters.slice(0, kept), "…", ...letters.slice(-kept)].join("");
  }
}

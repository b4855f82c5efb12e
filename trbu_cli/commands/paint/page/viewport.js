// Where the picture lies on the stage. Stage points count CSS pixels from its top left corner.

import { clamp } from "./dom.js";

const LARGEST_SCALE = 64;
const FARTHEST = 1_000_000; // as in marks.py
const MARGIN = 12; // around a fitted picture
const LEAST_VISIBLE = 48; // of a picture that is panned away

export class Viewport {
  scale = 1; // stage pixels for each of the picture's
  x = 0;
  y = 0;
  #isFitted = true;

  /**
   * @param {HTMLElement} stage
   * @param {{ rows: number, columns: number }} size
   * @param {() => void} onChange
   */
  constructor(stage, { rows, columns }, onChange) {
    this.stage = stage;
    this.rows = rows;
    this.columns = columns;
    this.onChange = onChange;
  }

  /** @returns {Point} */
  get centre() {
    return [this.stage.clientWidth / 2, this.stage.clientHeight / 2];
  }

  get #fittingScale() {
    const across = (this.stage.clientWidth - 2 * MARGIN) / this.columns;
    const down = (this.stage.clientHeight - 2 * MARGIN) / this.rows;
    return clamp(Math.min(across, down), 2 ** -16, LARGEST_SCALE);
  }

  /** The picture's pixel at a stage point. @type {(point: Point) => Point} */
  pixelAt([x, y]) {
    const pixel = (/** @type {number} */ offset) =>
      clamp(Math.floor(offset / this.scale), -FARTHEST, FARTHEST);
    return [pixel(x - this.x), pixel(y - this.y)];
  }

  /** In whole device pixels, or the seams between tiles would show. @type {(box: Box) => Box} */
  onDevice([top, left, bottom, right]) {
    const place = (/** @type {number} */ origin, /** @type {number} */ edge) =>
      Math.round((origin + edge * this.scale) * devicePixelRatio);
    return [place(this.y, top), place(this.x, left), place(this.y, bottom), place(this.x, right)];
  }

  fit() {
    const [x, y] = this.centre;
    this.scale = this.#fittingScale;
    this.x = x - (this.columns * this.scale) / 2;
    this.y = y - (this.rows * this.scale) / 2;
    this.#isFitted = true;
    this.onChange();
  }

  /** Brings a box to the middle, with its surroundings. @param {Box} box */
  showBox([top, left, bottom, right]) {
    const [x, y] = this.centre;
    const wanted = Math.min(x / (right - left), y / (bottom - top), 4) / 1.5;
    if (wanted <= this.#fittingScale) return this.fit();
    this.scale = wanted;
    this.pan(
      x - this.x - (wanted * (left + right)) / 2,
      y - this.y - (wanted * (top + bottom)) / 2,
    );
  }

  stageResized() {
    if (this.#isFitted) this.fit();
    else this.pan(0, 0);
  }

  /** @type {(factor: number, about?: Point) => void} */
  zoom(factor, [x, y] = this.centre) {
    const scale = clamp(this.scale * factor, Math.min(this.#fittingScale, 1) / 2, LARGEST_SCALE);
    const moved = 1 - scale / this.scale;
    this.scale = scale;
    this.pan((x - this.x) * moved, (y - this.y) * moved);
  }

  /** @type {(across: number, down: number) => void} */
  pan(across, down) {
    const { clientWidth, clientHeight } = this.stage;
    const [width, height] = [this.columns * this.scale, this.rows * this.scale];
    this.x = clamp(this.x + across, LEAST_VISIBLE - width, clientWidth - LEAST_VISIBLE);
    this.y = clamp(this.y + down, LEAST_VISIBLE - height, clientHeight - LEAST_VISIBLE);
    this.#isFitted = false;
    this.onChange();
  }
}

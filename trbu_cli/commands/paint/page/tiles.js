// One layer of the picture, fetched in tiles at the size at which it is shown.
// The work follows the window's size and not the picture's. Only what has changed is fetched again.

import { blobOf, RETRY_MILLISECONDS, view } from "./api.js";
import { aligned, common, joined } from "./boxes.js";
import { clamp, contextOf, make } from "./dom.js";

/** @import { Viewport } from "./viewport.js" */
/** @typedef {{ level: number, box: Box, image: HTMLCanvasElement | null, stale: Box | null, isLoading: boolean }} Tile */

const SIDE = 512;
const MOST_TILES = 160;

/** @type {(tile: Tile, box: Box, patch: ImageBitmap) => void} */
function paste(tile, [top, left], patch) {
  tile.image ??= Object.assign(make("canvas"), { width: patch.width, height: patch.height });
  const [x, y] = [(left - tile.box[1]) / 2 ** tile.level, (top - tile.box[0]) / 2 ** tile.level];
  contextOf(tile.image).clearRect(x, y, patch.width, patch.height);
  contextOf(tile.image).drawImage(patch, x, y);
}

export class Tiles {
  /** The last in use come last. @type {Map<string, Tile>} */
  #tiles = new Map();

  /**
   * @param {number} file
   * @param {LayerName} layer
   * @param {Viewport} viewport
   * @param {(box: Box) => void} onChange
   */
  constructor(file, layer, viewport, onChange) {
    this.file = file;
    this.layer = layer;
    this.viewport = viewport;
    this.onChange = onChange;
    /** @type {Box} */
    this.whole = [0, 0, viewport.rows, viewport.columns];
    /** Those that were drawn last. @type {Tile[]} */
    this.visible = [];
  }

  /** Whether all that is shown is up to date. */
  get isCurrent() {
    return this.visible.every((tile) => !tile.stale && !tile.isLoading);
  }

  /** How often the picture is halved for the present zoom. */
  get level() {
    return clamp(Math.floor(-Math.log2(this.viewport.scale * devicePixelRatio)), 0, 16);
  }

  /**
   * The old content is shown until the new has come.
   * @param {Box} box
   * @param {{ image: ImageBitmap, level: number }} [patch] the new content, at one level
   */
  invalidate(box, patch) {
    for (const tile of this.#tiles.values()) {
      const part = common(tile.box, aligned(box, 2 ** tile.level));
      if (!part) continue;
      // What a tile is loading may be older than the patch.
      if (patch?.level === tile.level && tile.image && !tile.isLoading)
        paste(tile, box, patch.image);
      else tile.stale = joined(part, tile.stale ?? part);
    }
    for (const tile of this.visible) void this.#load(tile);
    if (patch) this.onChange(box);
  }

  /** @type {(region: Region, level: number) => Promise<void>} */
  async update({ box, png }, level) {
    if (!png) return this.invalidate(box);
    this.invalidate(box, { image: await createImageBitmap(blobOf(png)), level });
  }

  /** @param {CanvasRenderingContext2D} context counts device pixels */
  draw(context) {
    const scale = this.viewport.scale * devicePixelRatio;
    this.visible = this.#tilesIn(this.level);
    context.imageSmoothingEnabled = scale < 3; // closer than this, single pixels are wanted
    if (this.visible.some((tile) => !tile.image)) {
      const others = [...this.#tiles.values()].sort((a, b) => b.level - a.level);
      for (const tile of others) this.#drawTile(context, tile);
    }
    for (const tile of this.visible) {
      this.#drawTile(context, tile);
      void this.#load(tile);
    }
  }

  /** @param {number} level */
  #tilesIn(level) {
    const { stage } = this.viewport;
    const [left, top] = this.viewport.pixelAt([0, 0]);
    const [right, bottom] = this.viewport.pixelAt([stage.clientWidth, stage.clientHeight]);
    const side = SIDE * 2 ** level;
    const seen = aligned([top, left, bottom + 1, right + 1], side);
    const tiles = [];
    for (let row = seen[0]; row < seen[2]; row += side) {
      for (let column = seen[1]; column < seen[3]; column += side) {
        const box = common([row, column, row + side, column + side], this.whole);
        if (box) tiles.push(this.#tile(level, box));
      }
    }
    const surplus = this.#tiles.size - Math.max(MOST_TILES, tiles.length);
    for (const key of [...this.#tiles.keys()].slice(0, Math.max(surplus, 0)))
      this.#tiles.delete(key);
    return tiles;
  }

  /** @type {(level: number, box: Box) => Tile} */
  #tile(level, box) {
    const key = `${level},${box}`;
    const tile = this.#tiles.get(key) ?? { level, box, image: null, stale: box, isLoading: false };
    this.#tiles.delete(key);
    this.#tiles.set(key, tile);
    return tile;
  }

  /** @type {(context: CanvasRenderingContext2D, tile: Tile) => void} */
  #drawTile(context, { box, image, level }) {
    if (!image) return;
    const [top, left, bottom, right] = this.viewport.onDevice(box);
    const [width, height] = [right - left, bottom - top];
    const [columns, rows] = [(box[3] - box[1]) / 2 ** level, (box[2] - box[0]) / 2 ** level];
    context.clearRect(left, top, width, height);
    context.drawImage(image, 0, 0, columns, rows, left, top, width, height);
  }

  /** @param {Tile} tile */
  async #load(tile) {
    const { stale: box, level } = tile;
    if (!box || tile.isLoading) return;
    Object.assign(tile, { stale: null, isLoading: true });
    try {
      paste(tile, box, await view({ file: this.file, layer: this.layer, box, level }));
    } catch {
      // The next edit meets the same fault, and reports it.
      tile.stale = joined(box, tile.stale ?? box);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
    }
    tile.isLoading = false;
    this.onChange(box);
  }
}

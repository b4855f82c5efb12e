// One open file: its marks, its frame, and the three layers that show it.

import { common, grown, joined } from "./boxes.js";
import { canvas, contextOf, element } from "./dom.js";
import { History } from "./history.js";
import { drawMarks } from "./outlines.js";
import { Sync } from "./sync.js";
import { Tiles } from "./tiles.js";
import { Viewport } from "./viewport.js";

/** @type {LayerName[]} */
const LAYERS = ["result", "mask", "original"];
/** @type {Box} */
const EVERYWHERE = [-Infinity, -Infinity, Infinity, Infinity];
const SMOOTHED_EDGE = 4; // device pixels beyond a change, which smoothing may reach

/** The editor whose file is shown. @type {Editor | null} */
export let editor = null;

/** It sends "edit" when the marks, the frame or the file change, and "view" when the picture moves. */
export const events = new EventTarget();

/** @param {Editor | null} next */
export function show(next) {
  editor?.sync.stop();
  editor = next;
  for (const name of LAYERS) canvas(name).width = 0;
  next?.viewport.fit();
  void next?.sync.send();
  events.dispatchEvent(new Event("edit"));
}

export class Editor {
  frame = 0;
  /** The mark that is being drawn. @type {Mark | null} */
  drawing = null;
  /** What the server said last. @type {State | null} */
  state = null;
  /** @type {Map<LayerName, Box>} */
  #toDraw = new Map();
  #shownFrame = -1;

  /**
   * @param {number} file
   * @param {Opened} opened
   * @param {Draft | undefined} draft
   */
  constructor(file, opened, draft) {
    this.file = file;
    this.frames = opened.frames;
    this.isClip = opened.isClip;
    this.history = new History(opened, draft, () => {
      // Until the server has the edit, the marks that it lacks are drawn as shapes.
      this.sync.send().catch((error) => {
        this.redraw("mask");
        throw error;
      });
      events.dispatchEvent(new Event("edit"));
    });
    this.sync = new Sync(this, opened.actions);
    /** The actions that the mask's tiles show. */
    this.inTiles = opened.actions;
    this.viewport = new Viewport(element("stage"), opened, () => {
      for (const name of LAYERS) this.redraw(name);
      events.dispatchEvent(new Event("view"));
    });
    const tiles = (/** @type {LayerName} */ name) =>
      new Tiles(file, name, this.viewport, (box) => this.redraw(name, box));
    this.layers = { result: tiles("result"), mask: tiles("mask"), original: tiles("original") };
  }

  /** @param {number} frame */
  goTo(frame) {
    this.frame = frame;
    events.dispatchEvent(new Event("edit"));
    void this.sync.send();
  }

  /** Without the server no other frame can be shown, and marks must land on the one that is. */
  stayOnShownFrame() {
    this.frame = Math.max(this.#shownFrame, 0);
    events.dispatchEvent(new Event("edit"));
  }

  /** @param {State} state */
  takeState(state) {
    this.state = state;
    events.dispatchEvent(new Event("edit"));
  }

  /** The server has changed to this frame. @param {number} frame */
  showsFrame(frame) {
    if (frame === this.#shownFrame) return;
    this.#shownFrame = frame;
    for (const tiles of Object.values(this.layers)) tiles.invalidate(tiles.whole);
  }

  /**
   * @param {LayerName} name
   * @param {Box} box the part of the picture that has changed
   */
  redraw(name, box = EVERYWHERE) {
    if (this.#toDraw.size === 0) {
      requestAnimationFrame(() => {
        const due = [...this.#toDraw];
        this.#toDraw.clear();
        if (editor === this) for (const each of due) this.#draw(...each);
      });
    }
    this.#toDraw.set(name, joined(box, this.#toDraw.get(name) ?? box));
  }

  /** @type {(name: LayerName, box: Box) => void} */
  #draw(name, box) {
    const surface = canvas(name);
    if (surface.hidden) return;
    const width = Math.round(surface.clientWidth * devicePixelRatio);
    const height = Math.round(surface.clientHeight * devicePixelRatio);
    const isResized = surface.width !== width || surface.height !== height;
    if (isResized) Object.assign(surface, { width, height });
    const context = contextOf(surface);
    const placed = this.viewport.onDevice(isResized ? EVERYWHERE : box);
    const changed = common([0, 0, height, width], grown(placed, SMOOTHED_EDGE));
    if (!changed) return;
    const [top, left, bottom, right] = changed;
    context.save();
    context.beginPath();
    context.rect(left, top, right - left, bottom - top);
    context.clip();
    context.clearRect(0, 0, width, height);
    this.layers[name].draw(context);
    if (name === "mask") drawMarks(context, this.viewport, this.#marksNotInTiles());
    context.restore();
  }

  #marksNotInTiles() {
    if (this.layers.mask.isCurrent) this.inTiles = this.sync.sent;
    const newer = this.history.actions.slice(this.history.sharedWith(this.inTiles));
    const marks = [
      ...newer.flatMap((action) => action.marks),
      ...(this.drawing ? [this.drawing] : []),
    ];
    return marks.filter(({ frames: [first, last] }) => first <= this.frame && this.frame <= last);
  }
}

new ResizeObserver(() => editor?.viewport.stageResized()).observe(element("stage"));

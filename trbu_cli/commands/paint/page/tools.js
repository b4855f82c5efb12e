// The tools: from the points of a gesture to a mark. A pointer and the keyboard both drive them.

import { call } from "./api.js";
import { around } from "./boxes.js";
import { clamp, element, input } from "./dom.js";
import { editor, events } from "./editor.js";
import { isOnOriginal, showMask, toggleMask } from "./layers.js";
import { say } from "./messages.js";
import { span } from "./timeline.js";

/** @type {Record<string, Effect | undefined>} */
const BRUSHES = { brush: "hole", eraser: "erase", protect: "protect" };
const LARGEST_SIZE = 512;
const CLICK_REACH = 10; // stage pixels by which a click may miss a piece

const radios = [...element("tools").querySelectorAll("input")];
const slider = input("size");
let size = 1;
let isPanKeyHeld = false;
/** The gesture's tool, and its first pixel. @type {{ tool: string, start: Point } | null} */
let gesture = null;
/** The pixel at which the last stroke ended. @type {Point | null} */
let lastEnd = null;
/** Where the tool is on the stage. @type {Point | null} */
export let cursor = null;

export const tool = () =>
  isPanKeyHeld ? "pan" : (radios.find((it) => it.checked)?.value ?? "pan");
export const isDrawing = () => gesture !== null;

/** @param {string} name */
export function chooseTool(name) {
  for (const radio of radios) radio.checked = radio.value === name;
  showCursor();
}

/** @param {boolean} isHeld */
export function holdPanKey(isHeld) {
  isPanKeyHeld = isHeld;
  showCursor();
}

/** @param {number} pixels */
export function setSize(pixels) {
  size = clamp(Math.round(pixels), 1, LARGEST_SIZE);
  slider.value = String(Math.log2(size));
  slider.ariaValueText = element("size-text").textContent = `${size} px`;
  showCursor();
}

/** @param {1 | -1} direction */
export function stepSize(direction) {
  setSize(size + direction * Math.max(size / 5, 1));
}

/** @param {Point | null} point on the stage */
export function moveTo(point) {
  cursor = point;
  showCursor();
  const shape = editor?.drawing?.shape;
  if (!editor || !point || !gesture || !shape || shape.type === "bitmap") return;
  const [x, y] = editor.viewport.pixelAt(point);
  const before = shape.points.slice(-3);
  if (gesture.tool === "box") {
    shape.points = corners(gesture.start, [x, y]);
  } else {
    // Closer points would only cost time. The newest one follows the pointer.
    const [lastX, lastY] = shape.points.at(-1) ?? gesture.start;
    const [keptX, keptY] = shape.points.at(-2) ?? [Infinity, Infinity];
    const spacing = shape.type === "stroke" ? Math.max(shape.size / 8, 1) : 1;
    if (Math.hypot(lastX - keptX, lastY - keptY) < spacing) shape.points.pop();
    shape.points.push([x, y]);
  }
  const reach = shape.type === "stroke" ? shape.size / 2 : 1;
  const corner = shape.type === "stroke" ? [] : [gesture.start];
  editor.redraw("mask", around([...corner, ...before, [x, y]], reach));
}

/**
 * @param {Point} point on the stage
 * @param {string} name of the tool
 * @param {boolean} isJoined whether a stroke starts where the last one ended
 */
export function begin(point, name, isJoined) {
  if (!editor || name === "pan") return;
  const start = editor.viewport.pixelAt(point);
  const [first, last] = span();
  if (editor.frame < first || editor.frame > last) {
    return say(`new marks hold for frames ${first + 1} to ${last + 1}: go to one of those`);
  }
  gesture = { tool: name, start };
  if (name === "unmark") return; // it waits for the end, since this may become a pinch
  if (isOnOriginal(point)) toggleMask(true); // that side shows no fill
  const effect = BRUSHES[name];
  const points = effect && isJoined && lastEnd ? [lastEnd, start, start] : [start];
  /** @type {Shape} */
  const shape = effect ? { type: "stroke", points, size } : { type: "polygon", points };
  editor.drawing = { effect: effect ?? "hole", shape, frames: span() };
  showMask("drawing");
  editor.redraw("mask", around(points, size));
}

/** @param {boolean} isKept false gives the mark up */
export function end(isKept) {
  if (isKept && gesture?.tool === "unmark") void unmark(gesture.start);
  gesture = null;
  const mark = editor?.drawing;
  if (!editor || !mark || mark.shape.type === "bitmap") return;
  editor.drawing = null;
  const { points, type } = mark.shape;
  const isClick = type === "polygon" && new Set(points.map(String)).size < 2;
  if (isKept && !isClick) {
    lastEnd = points.at(-1) ?? null;
    editor.history.add({ marks: [mark], frame: editor.frame });
  } else {
    editor.redraw("mask");
  }
  showMask("chosen");
}

/** It is one action, so it can be undone. */
export function clear() {
  end(true);
  editor?.history.add({ hides: editor.history.actions.map((action) => action.id) });
}

/** @type {(from: Point, to: Point) => Point[]} */
function corners([left, top], [right, bottom]) {
  return [
    [left, top],
    [right, top],
    [right, bottom],
    [left, bottom],
  ];
}

/** @param {Point} pixel */
async function unmark([column, row]) {
  if (!editor) return;
  const { file, frame, history, sync, viewport } = editor;
  const reach = clamp(Math.round(CLICK_REACH / viewport.scale), 0, 1000);
  const frames = span();
  await sync.send();
  const shape = await call("piece", { file, row, column, reach });
  if (shape) history.add({ marks: [{ effect: "erase", shape, frames }], frame });
  else say("nothing is marked there");
}

function showCursor() {
  const ring = element("cursor");
  const isBrush = tool() in BRUSHES;
  element("stage").dataset.tool = tool();
  ring.hidden = !cursor || !(isBrush || element("stage").matches(":focus-visible"));
  if (!cursor || !editor) return;
  const side = `${isBrush ? Math.max(size * editor.viewport.scale, 4) : 6}px`;
  Object.assign(ring.style, {
    left: `${cursor[0]}px`,
    top: `${cursor[1]}px`,
    width: side,
    height: side,
  });
}

element("tools").onchange = showCursor;
events.addEventListener("view", showCursor);
slider.oninput = () => setSize(2 ** slider.valueAsNumber);
slider.onkeydown = (event) => {
  // Its scale is logarithmic, so its own steps would round back to the same size.
  if (!event.key.startsWith("Arrow")) return;
  event.preventDefault();
  stepSize(["ArrowRight", "ArrowUp"].includes(event.key) ? 1 : -1);
};

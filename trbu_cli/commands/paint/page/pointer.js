// Mouse, pen and touch on the stage. One pointer draws; two fingers pan and zoom.

import { element } from "./dom.js";
import { editor } from "./editor.js";
import { begin, end, isDrawing, moveTo, tool } from "./tools.js";

const PEN_ERASER = 32; // in `buttons`
const stage = element("stage");
/** Those that are down, and where. @type {Map<number, Point>} */
const pointers = new Map();
let isPanning = false;
let isPenDown = false;

/** @type {(event: MouseEvent) => Point} */
function onStage({ clientX, clientY }) {
  const { left, top } = stage.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

/** The middle of the pointers that are down, and how far they are from it. */
function spread() {
  const points = [...pointers.values()];
  const mean = (/** @type {(point: Point) => number} */ of) =>
    points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [x, y] = [mean((point) => point[0]), mean((point) => point[1])];
  return { x, y, radius: mean((point) => Math.hypot(point[0] - x, point[1] - y)) };
}

stage.onpointerdown = (event) => {
  if (isPenDown && event.pointerType === "touch") return; // the hand that holds the pen
  if (event.pointerType !== "touch") pointers.clear();
  isPenDown = event.pointerType === "pen";
  pointers.set(event.pointerId, onStage(event));
  stage.setPointerCapture(event.pointerId);
  const isErasing = Boolean(event.buttons & PEN_ERASER);
  isPanning = pointers.size > 1 || tool() === "pan" || (event.button !== 0 && !isErasing);
  end(false);
  if (!isPanning) begin(onStage(event), isErasing ? "eraser" : tool(), event.shiftKey);
};

stage.onpointermove = (event) => {
  const isDown = pointers.has(event.pointerId);
  if (!isDown && pointers.size > 0) return;
  const before = spread();
  if (isDown) pointers.set(event.pointerId, onStage(event));
  if (isDown && isPanning) {
    const { x, y, radius } = spread();
    editor?.viewport.pan(x - before.x, y - before.y);
    if (before.radius > 0) editor?.viewport.zoom(radius / before.radius, [x, y]);
  }
  const skipped = isDrawing() ? (event.getCoalescedEvents?.() ?? []) : [];
  for (const each of [...skipped, event]) moveTo(onStage(each));
};

stage.onpointerup = stage.onpointercancel = (event) => {
  if (!pointers.delete(event.pointerId)) return;
  isPenDown = false;
  end(event.type === "pointerup");
};

stage.onpointerleave = () => pointers.size === 0 && !isDrawing() && moveTo(null);
stage.oncontextmenu = (event) => event.preventDefault();

stage.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 32);
    // A touchpad sends its pinch as short turns of the wheel with Ctrl.
    const rate = event.ctrlKey && Math.abs(pixels) < 50 ? 100 : 400;
    editor?.viewport.pan(-event.deltaX, 0);
    editor?.viewport.zoom(2 ** (-pixels / rate), onStage(event));
  },
  { passive: false },
);

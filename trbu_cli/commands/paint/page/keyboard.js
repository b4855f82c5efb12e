// Shortcuts, and drawing without a pointer. The help dialog in index.html lists them.

import { button, clamp, element } from "./dom.js";
import { editor } from "./editor.js";
import { holdOriginal } from "./layers.js";
import { step } from "./timeline.js";
import * as tools from "./tools.js";

const stage = element("stage");
const click = (/** @type {string} */ id) => () => button(id).click();
const choose = (/** @type {string} */ name) => () => tools.chooseTool(name);

/** @type {Record<string, (() => void) | undefined>} */
const SHORTCUTS = {
  b: choose("brush"),
  e: choose("eraser"),
  r: choose("box"),
  l: choose("lasso"),
  p: choose("protect"),
  u: choose("unmark"),
  h: choose("pan"),
  "[": () => tools.stepSize(-1),
  "]": () => tools.stepSize(1),
  "+": click("zoom-in"),
  "=": click("zoom-in"),
  "-": click("zoom-out"),
  0: click("fit"),
  1: () => editor?.viewport.zoom(1 / editor.viewport.scale),
  m: click("show-mask"),
  c: click("compare"),
  f: click("show-find"),
  g: click("follow"),
  k: click("play"),
  "?": click("show-help"),
  pageup: click("previous"),
  pagedown: click("next"),
  ",": () => step(-1),
  ".": () => step(1),
  escape: () => tools.end(false),
  "ctrl+z": click("undo"),
  "ctrl+shift+z": click("redo"),
  "ctrl+y": click("redo"),
  "ctrl+s": click("save"),
};

/** @type {Record<string, ((isHeld: boolean) => void) | undefined>} */
const HELD = { " ": tools.holdPanKey, o: holdOriginal, "\\": holdOriginal };

/** @type {Record<string, Point | undefined>} */
const ARROWS = { arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, -1], arrowdown: [0, 1] };

/** @param {KeyboardEvent} event */
function nameOf({ key, ctrlKey, metaKey, shiftKey, altKey }) {
  // Windows reports AltGr, which many keyboards need for [ and ], as Ctrl and Alt.
  const hasCtrl = (ctrlKey && !altKey) || metaKey;
  return (hasCtrl ? `ctrl+${shiftKey ? "shift+" : ""}` : "") + key.toLowerCase();
}

/** @type {(target: EventTarget | null, name: string) => boolean} */
function needsKey(target, name) {
  if (!(target instanceof Element) || document.querySelector("dialog[open]")) return true;
  if (name.startsWith("ctrl+")) return false;
  // Space presses a control, unless the pointer is on the picture.
  if (name === " ") return target.matches("button, input, select") && !stage.matches(":hover");
  return target.matches("[type=number]");
}

/** At the stage's edge, and with the pan tool, the picture moves. @type {(by: Point) => void} */
function moveTool([across, down]) {
  if (!editor) return;
  if (tools.tool() === "pan") return editor.viewport.pan(-4 * across, -4 * down);
  const [x, y] = tools.cursor ?? editor.viewport.centre;
  /** @type {Point} */
  const next = [clamp(x + across, 0, stage.clientWidth), clamp(y + down, 0, stage.clientHeight)];
  if (next[0] !== x + across || next[1] !== y + down) editor.viewport.pan(-across, -down);
  tools.moveTo(next);
}

/** @type {(event: KeyboardEvent, name: string) => (() => void) | undefined} */
function actionOf({ target, shiftKey, repeat }, name) {
  const [arrow, hold] = [ARROWS[name], HELD[name]];
  const stride = shiftKey ? 24 : 3;
  if (hold) return () => repeat || hold(true);
  if (target !== stage) return SHORTCUTS[name];
  if (arrow) return () => moveTool([stride * arrow[0], stride * arrow[1]]);
  if (name !== "enter" || !editor) return SHORTCUTS[name];
  const point = tools.cursor ?? editor.viewport.centre;
  return () => (tools.isDrawing() ? tools.end(true) : tools.begin(point, tools.tool(), shiftKey));
}

addEventListener("keydown", (event) => {
  const name = nameOf(event);
  const action = needsKey(event.target, name) ? undefined : actionOf(event, name);
  if (!action) return;
  event.preventDefault();
  if (name === " ") stage.focus(); // or releasing it would press the control that has the focus
  action();
});
addEventListener("keyup", ({ key }) => HELD[key.toLowerCase()]?.(false));
addEventListener("blur", () => {
  for (const hold of Object.values(HELD)) hold?.(false);
});

// Which layers are shown: the mask, and the original while a key is held or beside a divider.

import { button, canvas, clamp, element } from "./dom.js";
import { editor } from "./editor.js";

const divider = element("divider");
let isMaskChosen = true;
let isOriginalHeld = false;
let percent = 50; // of the stage, left of the divider

/** A hidden mask is shown while a mark is drawn. @param {"drawing" | "chosen"} state */
export function showMask(state) {
  button("show-mask").ariaPressed = String(isMaskChosen);
  if (canvas("mask").hidden) editor?.redraw("mask");
  canvas("mask").hidden = (!isMaskChosen || isOriginalHeld) && state === "chosen";
}

/** @param {Point} point on the stage */
export const isOnOriginal = ([x]) =>
  !divider.hidden && x < (percent / 100) * element("stage").clientWidth;

/** @param {boolean} isShown */
export function toggleMask(isShown = !isMaskChosen) {
  isMaskChosen = isShown;
  showMask("chosen");
}

export function toggleDivider() {
  button("compare").ariaPressed = String(Boolean(divider.hidden));
  divider.hidden = !divider.hidden;
  showOriginal();
}

/** @param {boolean} isHeld */
export function holdOriginal(isHeld) {
  isOriginalHeld = isHeld;
  showMask(editor?.drawing ? "drawing" : "chosen");
  showOriginal();
}

function showOriginal() {
  const original = canvas("original");
  original.hidden = divider.hidden && !isOriginalHeld;
  original.style.clipPath = isOriginalHeld ? "" : `inset(0 ${100 - percent}% 0 0)`;
  divider.style.left = `${percent}%`;
  divider.ariaValueNow = percent.toFixed();
  editor?.redraw("original");
}

/** @param {number} place in percent */
function moveDivider(place) {
  percent = clamp(place, 0, 100);
  showOriginal();
}

button("show-mask").onclick = () => toggleMask();
button("compare").onclick = toggleDivider;
divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
divider.onpointermove = (event) => {
  const { left, width } = element("stage").getBoundingClientRect();
  if (divider.hasPointerCapture(event.pointerId))
    moveDivider((100 * (event.clientX - left)) / width);
};
divider.onkeydown = ({ key }) => {
  if (key === "ArrowLeft" || key === "ArrowRight")
    moveDivider(percent + (key === "ArrowLeft" ? -2 : 2));
};

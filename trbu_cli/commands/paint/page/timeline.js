// A clip's frame slider, and the span of frames for which new marks hold. Users count from 1.

import { clamp, element, input, select } from "./dom.js";
import { editor } from "./editor.js";

const slider = input("frame");
const [first, last] = [input("first"), input("last")];
const choice = select("span");

/** @param {number} frames */
export function resetTimeline(frames) {
  element("timeline").hidden = frames < 2;
  slider.max = String(frames - 1);
  first.max = last.max = last.value = String(frames);
  first.value = "1";
  choice.value = "all";
  element("ends").hidden = true;
  showFrame(0, frames);
}

/** @returns {Span} */
export function span() {
  const end = (editor?.frames ?? 1) - 1;
  const frame = editor?.frame ?? 0;
  if (choice.value !== "some") return choice.value === "one" ? [frame, frame] : [0, end];
  const ends = [first, last].map((field) => clamp(Math.round(Number(field.value)) - 1, 0, end));
  return [Math.min(...ends), Math.max(...ends)];
}

/** @param {number} frames */
export function step(frames) {
  if (!editor) return;
  editor.goTo(clamp(editor.frame + frames, 0, editor.frames - 1));
  showFrame(editor.frame, editor.frames);
}

/** @type {(frame: number, frames: number) => void} */
function showFrame(frame, frames) {
  slider.value = String(frame);
  slider.ariaValueText = element("frame-text").textContent = `Frame ${frame + 1} of ${frames}`;
}

slider.oninput = () => step(slider.valueAsNumber - (editor?.frame ?? 0));
choice.onchange = () => {
  element("ends").hidden = choice.value !== "some";
  first.value = String(slider.valueAsNumber + 1);
};

// A clip's frame slider, and the span of frames for which new marks hold. Users count from 1.

import { clamp, element, input, make, select } from "./dom.js";
import { editor, events } from "./editor.js";

const slider = input("frame");
const [first, last] = [input("first"), input("last")];
const choice = select("span");
let isSetByFollow = false;

/** @param {number} frames */
export function resetTimeline(frames) {
  element("timeline").hidden = frames < 2;
  slider.max = String(frames - 1);
  first.max = last.max = last.value = String(frames);
  first.value = "1";
  choice.value = "all";
  element("ends").hidden = true;
}

/** @returns {Span} */
export function span() {
  const end = (editor?.frames ?? 1) - 1;
  const frame = editor?.frame ?? 0;
  if (choice.value !== "some") return choice.value === "one" ? [frame, frame] : [0, end];
  const ends = [first, last].map((field) => clamp(Math.round(Number(field.value)) - 1, 0, end));
  return [Math.min(...ends), Math.max(...ends)];
}

/** An object is followed through its whole shot, unless some frames are chosen. @returns {Span} */
export const followedSpan = () =>
  choice.value === "some" ? span() : [0, (editor?.frames ?? 1) - 1];

/** What is marked on a moving object is right for one frame only. */
export function markSingleFrames() {
  if (choice.value === "all") [choice.value, isSetByFollow] = ["one", true];
}

export const searchedSpan = () => (isSetByFollow ? followedSpan() : span());

/** @param {number} frames */
export function step(frames) {
  if (editor && !editor.drawing) editor.goTo(clamp(editor.frame + frames, 0, editor.frames - 1));
  showTimeline();
}

function showTimeline() {
  if (!editor) return;
  const { frame, frames, state } = editor;
  slider.value = String(frame);
  slider.ariaValueText = element("frame-text").textContent = `Frame ${frame + 1} of ${frames}`;
  const bars = (state?.spans ?? []).map(([from, to]) => {
    const bar = Object.assign(make("span"), { title: `Frames ${from + 1} to ${to + 1}` });
    bar.style.left = `${(100 * from) / frames}%`;
    bar.style.width = `${(100 * (to + 1 - from)) / frames}%`;
    return bar;
  });
  element("marked").replaceChildren(...bars);
}

events.addEventListener("edit", showTimeline);
slider.oninput = () => step(slider.valueAsNumber - (editor?.frame ?? 0));
choice.onchange = () => {
  isSetByFollow = false;
  element("ends").hidden = choice.value !== "some";
  first.value = String(slider.valueAsNumber + 1);
};

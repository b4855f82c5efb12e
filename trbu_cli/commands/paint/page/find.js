// The Find panel.

import { call } from "./api.js";
import { button, element, input, make, select } from "./dom.js";
import { editor } from "./editor.js";
import { capitalized, say } from "./messages.js";
import { followsSearch, isBusy, run } from "./tasks.js";
import { span } from "./timeline.js";

const panel = element("find");
const slider = input("sensitivity");
let lastPlace = ""; // the file, kinds and frames of the last search

const sensitivity = () => Number((10 ** slider.valueAsNumber).toPrecision(2));
const chosenKinds = () =>
  [...element("kinds").querySelectorAll("input")].filter((it) => it.checked).map((it) => it.value);

/** @type {(finders: Finder[], isClip: boolean) => void} */
export function offerFinders(finders, isClip) {
  const offered = finders.filter((finder) => isClip || !finder.needsClip);
  const kept = chosenKinds().filter((kind) => offered.some(({ name }) => name === kind));
  const chosen = kept.length > 0 ? kept : [isClip ? "dirt" : "cracks"];
  const rows = offered.map(({ name, description }) => {
    const box = Object.assign(make("input"), { type: "checkbox", value: name });
    box.checked = chosen.includes(name);
    return make("label", box, make("span", capitalized(name)), make("small", description));
  });
  element("kinds").replaceChildren(make("legend", "Look for"), ...rows);
}

const chosenPlace = () => ({ file: editor?.file ?? 0, kinds: chosenKinds(), frames: span() });
const chosenSettings = () => ({
  sensitivity: sensitivity(),
  polarity: select("polarity").value || null,
});
const isSamePlace = () => JSON.stringify(chosenPlace()) === lastPlace;

async function search() {
  const [place, settings] = [chosenPlace(), chosenSettings()];
  if (place.kinds.length === 0) return say("choose what to look for");
  const isCorrection = isSamePlace();
  lastPlace = JSON.stringify(place);
  await run(() => call("find", { ...place, ...settings }), isCorrection);
  if (JSON.stringify(chosenSettings()) !== JSON.stringify(settings)) correct();
}

/** Straight after a search, other settings repeat it. */
function correct() {
  if (!isBusy && followsSearch() && isSamePlace()) void search();
}

button("show-find").onclick = () => {
  panel.hidden = !panel.hidden;
  button("show-find").ariaExpanded = String(!panel.hidden);
  (panel.hidden ? element("stage") : button("search")).focus();
};
panel.onsubmit = (event) => {
  event.preventDefault();
  void search();
};
slider.onchange = select("polarity").onchange = correct;
slider.oninput = () => {
  slider.ariaValueText = element("sensitivity-text").textContent = String(sensitivity());
};

// The Find panel.

import { call } from "./api.js";
import { button, element, input, make, select } from "./dom.js";
import { editor, events } from "./editor.js";
import { capitalized, say } from "./messages.js";
import { isBusy, run } from "./tasks.js";
import { searchedSpan } from "./timeline.js";

const panel = element("find");
const slider = input("sensitivity");
/** The state that the panel shows. @type {State | null | undefined} */
let shown = null;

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

const chosenSettings = () => ({
  sensitivity: sensitivity(),
  polarity: select("polarity").value || null,
});

/** @param {Span} frames */
async function search(frames) {
  const [kinds, settings] = [chosenKinds(), chosenSettings()];
  if (kinds.length === 0) return say("choose what to look for");
  await run((file) => call("find", { file, query: { kinds, frames, ...settings } }));
  element("findings").scrollIntoView({ block: "nearest" });
  if (JSON.stringify(chosenSettings()) !== JSON.stringify(settings)) correct();
}

/** Other settings repeat the last search, unless other kinds have been chosen since. */
function correct() {
  const last = editor?.state?.query;
  if (!isBusy && last && String(last.kinds) === String(chosenKinds())) void search(last.frames);
}

/** @param {Query} query */
function showQuery({ kinds, sensitivity, polarity }) {
  for (const box of element("kinds").querySelectorAll("input"))
    box.checked = kinds.includes(box.value);
  slider.value = String(Math.log10(sensitivity));
  select("polarity").value = polarity ?? "";
  showSensitivity();
}

function showSensitivity() {
  slider.ariaValueText = element("sensitivity-text").textContent = String(sensitivity());
}

/** @param {State["findings"][number]} entry */
function rowOf([{ id, text, box, frame }, isAccepted]) {
  const accept = Object.assign(make("input"), { type: "checkbox", checked: isAccepted });
  accept.onchange = () => editor?.history.add(accept.checked ? { shows: [id] } : { hides: [id] });
  const look = Object.assign(make("button", "Show"), { type: "button" });
  look.onclick = () => {
    editor?.goTo(frame);
    editor?.viewport.showBox(box);
  };
  const row = make("li", make("label", accept, capitalized(text)), look);
  row.dataset.id = id;
  return row;
}

/** A row that stays is not made again, so it keeps the focus. */
function showFindings() {
  const state = editor?.state;
  if (state === shown) return;
  if (!shown && state?.query) showQuery(state.query);
  shown = state;
  const [list, findings] = [element("findings"), state?.findings ?? []];
  const rows = [...list.querySelectorAll("li")];
  if (String(rows.map((row) => row.dataset.id)) !== String(findings.map(([{ id }]) => id)))
    list.replaceChildren(...findings.map(rowOf));
  for (const [place, box] of [...list.querySelectorAll("input")].entries())
    box.checked = Boolean(findings[place]?.[1]);
}

button("show-find").onclick = () => {
  panel.hidden = !panel.hidden;
  button("show-find").ariaExpanded = String(!panel.hidden);
  (panel.hidden ? element("stage") : button("search")).focus({ preventScroll: true });
};
panel.onsubmit = (event) => {
  event.preventDefault();
  void search(searchedSpan());
};
slider.onchange = select("polarity").onchange = correct;
slider.oninput = showSensitivity;
events.addEventListener("edit", showFindings);

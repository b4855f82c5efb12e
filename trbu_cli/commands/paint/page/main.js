// Opening the files one at a time, and the controls of the page as a whole.

import "./keyboard.js";
import "./pointer.js";
import { call } from "./api.js";
import { button, dialog, element, make, select } from "./dom.js";
import { loadDraft } from "./drafts.js";
import { Editor, editor, events, show } from "./editor.js";
import { offerFinders } from "./find.js";
import { say, showError } from "./messages.js";
import { isBusy, run } from "./tasks.js";
import { resetTimeline } from "./timeline.js";
import { clear, end, isDrawing, setSize } from "./tools.js";

const FIRST_BRUSH = 14; // stage pixels
const list = select("files");
const HINT = "paint over the damage, or let Find mark it";

// Two tabs would overwrite each other's marks, so the newest one takes over.
const tabs = new BroadcastChannel("trbu-paint");
tabs.postMessage("opened");
tabs.onmessage = () => {
  show(null);
  states = [];
  dialog("replaced").showModal();
};

const { names, finders } = await call("files", {});
/** Whether each file is saved. @type {State["files"]} */
let states = [];
let file = 0;
let wanted = 0;
let isOpening = false;

/** Files are opened one after another, however fast they are asked for. @param {number} index */
async function goToFile(index) {
  wanted = index;
  if (isOpening) return showState();
  isOpening = true;
  showState();
  try {
    do {
      end(true);
      await editor?.sync.send();
      if (wanted !== file || !editor) await open(wanted);
    } while (wanted !== file);
  } finally {
    [wanted, isOpening] = [file, false];
    showState();
  }
}

/** @param {number} index */
async function open(index) {
  end(true);
  file = index;
  history.replaceState(null, "", `#${file + 1}`);
  show(null);
  say(`opening ${names[file]}`);
  try {
    const opened = await call("open", { file });
    const draft = await loadDraft(opened.key).catch(() => undefined); // storing will say why
    resetTimeline(opened.frames);
    offerFinders(finders, opened.frames > 1);
    const next = new Editor(file, opened, draft);
    show(next);
    setSize(FIRST_BRUSH / next.viewport.scale);
    const { actions, edited } = next.history;
    const restored = edited > 0 ? ["your earlier marks are back"] : [];
    say(...opened.notes, ...(actions.length > 0 ? restored : [HINT]));
    const { task } = opened;
    if (task) void run(async () => task);
  } catch (error) {
    showError(error);
  }
}

function showState() {
  const marks = editor?.history;
  states = [...(editor?.state?.files ?? states)];
  if (editor?.state && marks?.lastId !== editor.state.id) states[file] = "not saved";
  const isUnsaved = states[file] === "not saved";
  const others = states.filter((state) => state === "not saved").length - Number(isUnsaved);
  const name = names[file] ?? "";
  const details = [
    names.length > 1 && `${file + 1} of ${names.length}`,
    editor && `${editor.viewport.columns} × ${editor.viewport.rows}`,
    states[file],
    others > 0 && `${others} more not saved`,
  ];
  element("name").textContent = name;
  element("details").textContent = details.filter(Boolean).join(" · ");
  document.title = `${isUnsaved ? "• " : ""}${name} – trbu paint`;
  button("undo").disabled = button("clear").disabled = !marks?.actions.length;
  button("redo").disabled = !marks?.undone.length;
  for (const id of ["save", "search", "follow", "play"])
    button(id).disabled = !marks || isBusy || isOpening;
  button("play").hidden = !editor?.isClip;
  const isPicture = editor?.frames === 1;
  element("follow-name").textContent = isPicture ? "Snap" : "Follow";
  button("follow").title = isPicture
    ? "Fit the last box or lasso to the object in it (G)"
    : "Follow the marked object through its shot (G)";
  button("previous").disabled = wanted === 0 || isBusy;
  button("next").disabled = wanted === names.length - 1 || isBusy;
  for (const [index, option] of [...list.options].entries()) {
    const text = [names[index], states[index]].filter(Boolean).join(" · ");
    if (option.text !== text) option.text = text;
  }
  Object.assign(list, { selectedIndex: wanted, disabled: isBusy });
}

events.addEventListener("edit", showState);
events.addEventListener("view", () => {
  button("fit").textContent = `${Math.round(100 * (editor?.viewport.scale ?? 1))}%`;
});
addEventListener("beforeunload", (event) => states.includes("not saved") && event.preventDefault());
addEventListener("focus", () => editor?.sync.send()); // files may have changed meanwhile

list.replaceChildren(...names.map(() => make("option")));
list.hidden = button("previous").hidden = button("next").hidden = names.length < 2;
element("name").classList.toggle("unseen", !list.hidden);
list.onchange = () => goToFile(list.selectedIndex);
button("previous").onclick = () => goToFile(wanted - 1);
button("next").onclick = () => goToFile(wanted + 1);
button("undo").onclick = () => {
  end(true); // or it would come after the undo, and take the place of what can be redone
  editor?.history.undo();
};
button("redo").onclick = () => isDrawing() || editor?.history.redo();
button("clear").onclick = clear;
button("zoom-in").onclick = () => editor?.viewport.zoom(Math.SQRT2);
button("zoom-out").onclick = () => editor?.viewport.zoom(Math.SQRT1_2);
button("fit").onclick = () => editor?.viewport.fit();
button("show-help").onclick = () => dialog("help").showModal();

const root = document.documentElement.style;
root.colorScheme = localStorage.getItem("theme") ?? "";
button("theme").onclick = () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.colorScheme = (root.colorScheme || system) === "dark" ? "light" : "dark";
  localStorage.setItem("theme", root.colorScheme);
};

const named = Number(location.hash.slice(1)) - 1;
await goToFile(named in names ? named : 0);

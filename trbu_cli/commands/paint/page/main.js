// Opening the files one at a time, and the controls of the page as a whole.

import "./keyboard.js";
import "./pointer.js";
import { call } from "./api.js";
import { button, dialog, element } from "./dom.js";
import { loadDraft } from "./drafts.js";
import { Editor, editor, events, show } from "./editor.js";
import { offerFinders } from "./find.js";
import { say, showError } from "./messages.js";
import { isBusy, run } from "./tasks.js";
import { resetTimeline } from "./timeline.js";
import { clear, end, setSize } from "./tools.js";

const FIRST_BRUSH = 14; // stage pixels
const HINT = "paint over the damage, or let Find mark it";

// Two tabs would overwrite each other's marks, so the newest one takes over.
const tabs = new BroadcastChannel("trbu-paint");
tabs.postMessage("opened");
tabs.onmessage = () => {
  show(null);
  unsaved.clear();
  dialog("replaced").showModal();
};

/** The files that have marks which are not saved. @type {Set<number>} */
const unsaved = new Set();
const { names, finders } = await call("files", {});
let file = 0;
let isOpening = false;

/** @param {number} index */
async function open(index) {
  end(true);
  await editor?.sync.send();
  file = index;
  isOpening = true;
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
  isOpening = false;
  showState();
}

function showState() {
  const marks = editor?.history;
  if (marks) marks.isSaved ? unsaved.delete(file) : unsaved.add(file);
  const name = names[file] ?? "";
  const details = [
    names.length > 1 && `${file + 1} of ${names.length}`,
    editor && `${editor.viewport.columns} × ${editor.viewport.rows}`,
    unsaved.has(file) && "not saved",
  ];
  element("name").textContent = name;
  element("details").textContent = details.filter(Boolean).join(" · ");
  document.title = `${unsaved.has(file) ? "• " : ""}${name} – trbu paint`;
  button("undo").disabled = button("clear").disabled = !marks?.actions.length;
  button("redo").disabled = !marks?.undone.length;
  button("save").disabled = button("search").disabled = !marks || isBusy;
  button("previous").disabled = file === 0 || isBusy || isOpening;
  button("next").disabled = file === names.length - 1 || isBusy || isOpening;
}

events.addEventListener("edit", showState);
events.addEventListener("view", () => {
  button("fit").textContent = `${Math.round(100 * (editor?.viewport.scale ?? 1))}%`;
});
addEventListener("beforeunload", (event) => unsaved.size > 0 && event.preventDefault());

button("previous").hidden = button("next").hidden = names.length < 2;
button("previous").onclick = () => open(file - 1);
button("next").onclick = () => open(file + 1);
button("undo").onclick = () => editor?.history.undo();
button("redo").onclick = () => editor?.history.redo();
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

const wanted = Number(location.hash.slice(1)) - 1;
await open(wanted in names ? wanted : 0);

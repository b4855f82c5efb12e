// Find and Save: starting them, showing their progress, and taking their results.

import { call } from "./api.js";
import { button, dialog, element, make } from "./dom.js";
import { editor, events } from "./editor.js";
import { toggleMask } from "./layers.js";
import { capitalized, say } from "./messages.js";

const DOING = { Find: "Searching", Save: "Saving" };
const CANCELLED = { Find: "the search was cancelled", Save: "cancelled: no result was written" };

export let isBusy = false;
/** The mask's id after the last search, and whether that search added to it. */
let lastSearch = { id: "none", hasMarked: false };

/** Whether nothing was marked or undone since. */
export const followsSearch = () => editor?.history.lastId === lastSearch.id;

/**
 * @param {() => Promise<Task>} start
 * @param {boolean} isCorrection whether it is the last search again, with other settings
 */
export async function run(start, isCorrection = false) {
  if (!editor || isBusy) return;
  const { history, sync } = editor;
  setBusy(true);
  try {
    await sync.send();
    const task = await untilEnded(await start());
    if (task.state === "failed") throw new Error(task.error);
    if (task.state !== "done") return say(CANCELLED[task.name]);
    if (task.name === "Save") {
      history.saved = task.result.saved;
      return showSaved(task.result, task.notes);
    }
    history.add(task.result, isCorrection && followsSearch() && lastSearch.hasMarked);
    lastSearch = { id: history.lastId, hasMarked: task.result.length > 0 };
    toggleMask(true);
    say(...task.notes);
  } finally {
    setBusy(false);
  }
}

/** @param {Task} task */
async function untilEnded(task) {
  say();
  element("task").hidden = false;
  element("task-name").textContent = DOING[task.name];
  let status = task;
  while (status.state === "running") {
    element("task-share").setAttribute("value", String(status.share));
    status = await call("task", {});
  }
  return status;
}

/** @param {boolean} value */
function setBusy(value) {
  isBusy = value;
  element("task").hidden = true;
  events.dispatchEvent(new Event("edit"));
}

/** @type {(saved: Saved, notes: string[]) => void} */
function showSaved({ files, command }, notes) {
  element("saved-files").replaceChildren(...files.map((file) => make("li", file)));
  element("saved-notes").replaceChildren(...notes.map((note) => make("li", capitalized(note))));
  element("command").textContent = command;
  button("copy").textContent = "Copy the command";
  dialog("saved").showModal();
}

button("cancel").onclick = () => call("cancel", {});
button("save").onclick = () => run(() => call("save", { file: editor?.file ?? 0 }));
button("copy").onclick = async () => {
  await navigator.clipboard.writeText(element("command").textContent);
  button("copy").textContent = "Copied";
};

// Find, Follow, Play and Save: starting them, showing their progress, and taking their results.

import { blobOf, call } from "./api.js";
import { button, dialog, element, make } from "./dom.js";
import { editor, events } from "./editor.js";
import { toggleMask } from "./layers.js";
import { capitalized, say } from "./messages.js";
import { followedSpan, markSingleFrames } from "./timeline.js";
import { end } from "./tools.js";

const DOING = { Find: "Searching", Follow: "Following", Play: "Filling", Save: "Saving" };
const video = /** @type {HTMLVideoElement} */ (element("video"));

export let isBusy = false;

/** @param {(file: number) => Promise<Task | null>} start */
export async function run(start) {
  if (!editor || isBusy) return;
  const { file, history, sync } = editor;
  end(true);
  setBusy(true);
  try {
    await sync.send();
    const started = await start(file);
    if (!started) return;
    const task = await untilEnded(started);
    if (task.state === "failed") throw new Error(task.error);
    if (task.state !== "done") return say("cancelled: nothing was changed");
    if (task.name === "Play") return play(task.result);
    if (task.name === "Save") {
      await sync.send(); // it fetches what was written
      return showSaved(task.result, task.notes);
    }
    history.add(task.result);
    if (task.name === "Follow") markSingleFrames();
    toggleMask(true);
    say(...task.notes);
    await sync.send();
  } finally {
    setBusy(false);
  }
}

/** @param {number} file */
async function save(file) {
  const replaced = editor?.state?.wouldReplace;
  if (replaced) {
    const question = dialog("replace");
    element("replace-name").textContent = replaced;
    question.returnValue = "";
    question.showModal();
    await new Promise((resolve) => question.addEventListener("close", resolve, { once: true }));
    if (question.returnValue !== "replace") return null;
  }
  return call("save", { file, replaces: Boolean(replaced) });
}

/** @param {string} bytes */
function play(bytes) {
  URL.revokeObjectURL(video.src);
  video.src = URL.createObjectURL(blobOf(bytes));
  dialog("player").showModal();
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
button("save").onclick = () => run(save);
button("follow").onclick = () => run((file) => call("follow", { file, frames: followedSpan() }));
button("play").onclick = () => run((file) => call("play", { file }));
dialog("player").onclose = () => video.pause();
button("copy").onclick = async () => {
  await navigator.clipboard.writeText(element("command").textContent);
  button("copy").textContent = "Copied";
};

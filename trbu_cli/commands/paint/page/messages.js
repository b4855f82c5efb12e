// The one line in which the page talks to the user.

import { OfflineError } from "./api.js";
import { button, element } from "./dom.js";

const box = element("message");
const SHOWN_MILLISECONDS = 8000;
let timer = 0;

/** The server's messages begin in lower case, and have no full stop. @param {string} text */
const sentence = (text) => text.replace(/^[a-z]+\b(?![./\\_-])/, capitalized).replace(/\.?$/, ".");

/** @param {string} word */
export const capitalized = (word) => word.charAt(0).toUpperCase() + word.slice(1);

/** @param {string[]} lines */
export function say(...lines) {
  clearTimeout(timer);
  box.classList.remove("problem");
  box.hidden = lines.length === 0;
  element("message-text").textContent = lines.map(sentence).join("\n");
  timer = setTimeout(say, SHOWN_MILLISECONDS * lines.length);
  if (box.hidden) clearTimeout(timer);
}

/** It stays until it is closed. @param {unknown} error */
export function showError(error) {
  if (error instanceof OfflineError) return;
  say(error instanceof Error ? error.message : String(error));
  clearTimeout(timer);
  box.classList.add("problem");
}

button("dismiss").onclick = () => say();
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  showError(event.reason);
});

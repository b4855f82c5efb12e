// The actions that make up a file's mask, with undo and redo.

import { storeDraft } from "./drafts.js";

export class History {
  /**
   * @param {Opened} opened the server's draft
   * @param {Draft | undefined} draft the browser's; the later of the two is taken
   * @param {() => void} onChange
   */
  constructor(opened, draft, onChange) {
    const later = draft && draft.edited >= opened.edited ? draft : { ...opened, undone: [] };
    this.key = opened.key;
    this.actions = [...later.actions];
    /** @type {Action[]} */
    this.undone = [...later.undone];
    this.edited = later.edited;
    this.onChange = onChange;
  }

  /** It names the whole mask, since an action always follows the same others. */
  get lastId() {
    return this.actions.at(-1)?.id ?? "";
  }

  /** How many actions at the start are the same as in another list. @param {Action[]} others */
  sharedWith(others) {
    const differing = this.actions.findIndex((action, index) => action.id !== others[index]?.id);
    return differing < 0 ? this.actions.length : differing;
  }

  /** @param {Partial<Action>} action */
  add(action) {
    this.actions.push({ id: crypto.randomUUID(), marks: [], ...action });
    this.undone = [];
    this.#changed();
  }

  undo() {
    this.#move(this.actions, this.undone);
  }

  redo() {
    this.#move(this.undone, this.actions);
  }

  /** @type {(from: Action[], to: Action[]) => void} */
  #move(from, to) {
    if (from.length === 0) return;
    to.push(...from.splice(-1));
    this.#changed();
  }

  #changed() {
    this.edited = Math.max(Date.now(), this.edited + 1);
    this.onChange();
    const { actions, undone, edited } = this;
    void storeDraft(this.key, { version: 2, actions, undone, edited });
  }
}

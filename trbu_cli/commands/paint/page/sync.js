// Telling the server of each edit, and then asking it to fill one region after another.

import { call, OfflineError, RETRY_MILLISECONDS } from "./api.js";
import { element } from "./dom.js";
import { showError } from "./messages.js";

/** @import { Editor } from "./editor.js" */

export class Sync {
  /** @type {Promise<void> | null} */
  #sending = null;
  #isStale = false;
  #isFilling = false;
  #mayHaveWork = false;
  #isWaiting = false;
  #isStopped = false;

  /**
   * @param {Editor} editor
   * @param {Action[]} sent the actions that the server has
   */
  constructor(editor, sent) {
    this.editor = editor;
    this.sent = sent;
  }

  /** Resolves once the server has all edits so far. */
  send() {
    this.#isStale = true;
    this.#sending ??= this.#sendUntilCurrent().finally(() => {
      this.#sending = null;
    });
    return this.#sending;
  }

  /** Before another file is opened. */
  stop() {
    this.#isStopped = true;
    element("filling").hidden = true;
  }

  async #sendUntilCurrent() {
    const { file, history, layers } = this.editor;
    while (this.#isStale && !this.#isStopped) {
      this.#isStale = false;
      const actions = [...history.actions];
      const shared = history.sharedWith(this.sent);
      const edit = { after: actions[shared - 1]?.id ?? "", added: actions.slice(shared) };
      const { frame } = this.editor;
      try {
        const boxes = await call("edit", { file, ...edit, frame, edited: history.edited });
        this.sent = actions;
        this.#mayHaveWork = true;
        void this.#fill();
        for (const box of boxes) layers.mask.invalidate(box);
        this.editor.showsFrame(frame);
        if (!this.#isStale) this.editor.takeState(await call("state", { file }));
      } catch (error) {
        if (this.#isStopped) return;
        this.editor.stayOnShownFrame();
        this.#retryLater(error);
        throw error;
      }
    }
  }

  async #fill() {
    if (this.#isFilling) return;
    this.#isFilling = true;
    element("filling").hidden = false;
    while (this.#mayHaveWork && !this.#isStopped) {
      this.#mayHaveWork = false;
      try {
        const { result } = this.editor.layers;
        const { level } = result;
        const { regions, left } = await call("fill", { file: this.editor.file, level });
        for (const region of regions) await result.update(region, level);
        // Without a region it was cancelled by an edit, which asks again when it is through.
        this.#mayHaveWork ||= left > 0 && regions.length > 0;
      } catch (error) {
        if (!this.#isStopped) showError(error);
        this.#retryLater(error);
      }
    }
    this.#isFilling = false;
    element("filling").hidden = true;
  }

  /** @param {unknown} error */
  #retryLater(error) {
    if (!(error instanceof OfflineError) || this.#isWaiting) return;
    this.#isWaiting = true;
    setTimeout(() => {
      this.#isWaiting = false;
      this.sent = []; // the last edit may or may not have arrived
      void this.send();
    }, RETRY_MILLISECONDS);
  }
}

// @ts-check
// Fills the log of the selected task.

import { follow } from "./connection.js";

/** @typedef {{text: string, unfinished?: string, cut?: boolean, note?: string, end?: boolean, mayBeKept?: boolean}} Chunk */

const mostCharacters = 500_000;

/** @type {{box: HTMLElement | null, url: string | undefined, ended: boolean, stop: AbortController}} */
let shown = { box: null, url: undefined, ended: false, stop: new AbortController() };

/** Follows the log that the page now asks for, if that is another one. */
export function syncLog() {
  const box = document.getElementById("log");
  if (box === shown.box && box?.dataset.log === shown.url) return;
  shown.stop.abort();
  shown = { box, url: box?.dataset.log, ended: false, stop: new AbortController() };
  if (box) read(box, "");
}

/** Lets go of the connection. The next syncLog begins anew, unless the log has ended. */
export function pauseLog() {
  shown.stop.abort();
  if (!shown.ended) shown.url = undefined;
}

/**
 * @param {HTMLElement} box
 * @param {string} options
 */
function read(box, options) {
  const [lines, note, lookInStore, cut] = /** @type {HTMLElement[]} */ (Array.from(box.children));
  const stop = (shown.stop = new AbortController());
  let [characters, fromTheStart] = [0, false];
  const unfinished = document.createTextNode("");
  shown.ended = false;
  lines.replaceChildren();
  [note.textContent, lookInStore.hidden, cut.hidden] = [options ? "Reading the store…" : "", true, true];
  lookInStore.onclick = () => read(box, "&stored=1");

  /** @type {(chunk: Chunk, first: boolean) => void} */
  const receive = (chunk, first) => {
    const atEnd = lines.scrollTop + lines.clientHeight >= lines.scrollHeight - 8;
    // Each new connection begins the log again.
    fromTheStart ||= first;
    unfinished.remove();
    if (chunk.text || chunk.unfinished) unfinished.data = chunk.unfinished ?? "";
    if ((chunk.text || chunk.unfinished) && (fromTheStart || chunk.cut)) {
      lines.replaceChildren();
      [characters, fromTheStart] = [0, false];
    }
    lines.append(chunk.text);
    cut.hidden &&= !chunk.cut;
    for (characters += chunk.text.length; characters > mostCharacters && lines.firstChild; cut.hidden = false) {
      characters -= lines.firstChild.nodeValue?.length ?? 0;
      lines.firstChild.remove();
    }
    lines.append(unfinished);
    note.textContent = chunk.note ?? (chunk.end && lines.textContent === "" ? "It wrote nothing." : "");
    lookInStore.hidden = !chunk.mayBeKept;
    if (atEnd) lines.scrollTop = lines.scrollHeight;
    if (chunk.end) {
      shown.ended = true;
      stop.abort();
    }
  };
  follow(box.dataset.log + options, stop.signal, receive, () => {});
}

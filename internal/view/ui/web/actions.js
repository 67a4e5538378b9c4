// @ts-check
// Sends the forms that change something, one at a time, and shows the answer.

import { request } from "./connection.js";

/** @typedef {{message?: string, go?: string, error?: string, fields?: Record<string, string>}} Outcome */

/** A second click this soon after the one that began an action is part of a double click. */
const doubleClickMilliseconds = 400;

const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const toast = /** @type {HTMLElement} */ (document.getElementById("toast"));

let busy = false;
let actedAt = -Infinity;
let toastTimer = 0;

/** @param {string} message */
export function tell(message, isError = false) {
  toast.textContent = message;
  toast.classList.toggle("failed", isError);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.textContent = ""), isError ? 20_000 : 4000 + 40 * message.length);
}

/** Marks the buttons as busy or not. A page that has been drawn again needs this again. */
export function markButtons() {
  main.ariaBusy = String(busy);
  for (const button of document.querySelectorAll("[data-post] button")) button.ariaDisabled = busy ? "true" : null;
}

/**
 * @param {HTMLFormElement} form
 * @param {(address: string) => Promise<void>} showPage ends once that page shows
 */
export async function post(form, showPage) {
  if (busy) return;
  [busy, actedAt] = [true, performance.now()];
  markButtons();
  const slow = setTimeout(() => {
    clearTimeout(toastTimer);
    toast.classList.remove("failed");
    toast.textContent = "Waiting for the cluster…";
  }, 300);
  const body = new URLSearchParams(Array.from(new FormData(form), ([name, value]) => [name, String(value)]));
  /** @type {Outcome} */
  const outcome = await request(form.dataset.post ?? "", { method: "POST", body })
    .then((response) => response.json())
    .catch(() => ({ error: "duopool ui did not answer, so this may not have been done." }));
  clearTimeout(slow);
  /** @type {HTMLElement | null} */ (document.querySelector(":popover-open"))?.hidePopover();
  const shownInForm = showMistakes(form, outcome);
  tell(shownInForm ? "" : outcome.error ?? outcome.message ?? "", Boolean(outcome.error));
  // The old form must not be sent again while the next page is on its way.
  if (outcome.go) await showPage(outcome.go);
  busy = false;
  markButtons();
}

/**
 * Puts each mistake at its field, and the focus on the first.
 * @param {HTMLFormElement} form
 * @param {Outcome} outcome
 * @returns {boolean} whether the form shows an error
 */
function showMistakes(form, outcome) {
  const summary = form.querySelector(":scope > output");
  if (!summary) return false;
  summary.textContent = outcome.error ?? "";
  /** @type {HTMLElement | undefined} */
  let first;
  for (const place of form.querySelectorAll("label > output")) {
    const control = /** @type {HTMLInputElement} */ (place.parentElement?.querySelector("[name]"));
    place.textContent = outcome.fields?.[control.name] ?? "";
    control.ariaInvalid = place.textContent ? "true" : null;
    if (place.textContent) first ??= control;
  }
  first?.focus({ preventScroll: true });
  if (outcome.error) (first ?? summary).scrollIntoView({ block: "center" });
  return Boolean(outcome.error);
}

// The first click of a double click may have put another button under the pointer, such as Resume in place of Suspend.
document.addEventListener(
  "click",
  (event) => {
    if (!(/** @type {Element} */ (event.target).closest("[data-post] button"))) return;
    const repeated = event.detail > 1 || (event.detail === 1 && performance.now() - actedAt < doubleClickMilliseconds);
    if (busy || repeated) event.preventDefault();
  },
  true,
);

document.addEventListener(
  "keydown",
  (event) => {
    if (event.repeat && event.key === "Enter" && /** @type {Element} */ (event.target).closest("[data-post] :is(button, input)")) event.preventDefault();
  },
  true,
);

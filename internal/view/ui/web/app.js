// @ts-check
// Shows the page that the address names, and handles its links, forms and keys.

import { markButtons, post, tell } from "./actions.js";
import { follow, Refused, takeToken } from "./connection.js";
import { pauseLog, syncLog } from "./log.js";
import { morphChildren } from "./morph.js";

/** @typedef {{title: string, html: string, cluster: string, stale?: string}} Page */

/** @type {(selector: string) => HTMLElement[]} */
const all = (selector) => Array.from(document.querySelectorAll(selector));
const [main, connection, cluster] = ["main", "connection", "cluster"].map((id) => all(`#${id}`)[0]);

let following = new AbortController();
let shownPath = "";

/** True from when a link or the Back button changes the address until the filters have followed it. */
let filtersOutdated = false;

/** @param {() => void} [then] is called once the page shows, or once another takes its place */
function show(then) {
  following.abort();
  following = new AbortController();
  following.signal.addEventListener("abort", () => then?.());
  for (const link of all("[data-section]")) link.ariaCurrent = String(new RegExp(link.dataset.section ?? "").test(location.pathname));
  /** @param {Page} page */
  const receive = (page) => {
    draw(page);
    then?.();
    then = undefined;
  };
  follow(`/live/page${location.pathname}${location.search}`, following.signal, receive, (cause) => {
    if (!(cause instanceof Refused)) return warn("Lost the connection to duopool ui. This page takes it up again when that runs.");
    warn("This browser may not use this duopool ui yet. Open the address that it printed, once; then this page goes on by itself.");
  });
}

/** @param {Page} page */
function draw(page) {
  const model = document.createElement("template");
  model.innerHTML = page.html;
  const focused = document.activeElement;
  if (shownPath === location.pathname) {
    morphChildren(main, model.content);
  } else {
    main.replaceChildren(model.content);
    main.style.removeProperty("--zoom");
    if (shownPath) main.focus({ preventScroll: true });
    scrollTo(0, 0);
    shownPath = location.pathname;
    revealSelected();
  }
  // A row that has changed its place has lost the focus.
  if (document.activeElement === document.body && focused instanceof HTMLElement && focused.isConnected) focused.focus({ preventScroll: true });
  // A filter that is being typed in is ahead of the page, and is left alone.
  for (const form of /** @type {HTMLFormElement[]} */ (all("form.filters"))) if (filtersOutdated || !form.contains(document.activeElement)) form.reset();
  filtersOutdated = false;
  markButtons();
  document.title = `${page.title} · Duopool`;
  cluster.textContent = page.cluster;
  warn(page.stale ? `This page may be out of date. ${page.stale}` : "");
  syncLog();
}

function revealSelected() {
  const [graph] = all(".graph");
  const card = (all(".node.selected")[0] ?? all(".node.running")[0])?.getBoundingClientRect();
  if (!card) return;
  const frame = graph.getBoundingClientRect();
  if (card.left < frame.left || card.right > frame.right) graph.scrollLeft += card.left - frame.left - frame.width / 2;
  if (card.top < frame.top || card.bottom > frame.bottom) graph.scrollTop += card.top - frame.top - frame.height / 2;
}

/** @param {string} problem */
function warn(problem) {
  if (connection.textContent !== problem) connection.textContent = problem;
  connection.hidden = problem === "";
}

/** @type {(address: string, then?: () => void) => void} */
const go = (address, then) => {
  history.pushState(null, "", address);
  filtersOutdated = true;
  show(then);
};

/** @param {HTMLFormElement} form */
function filter(form) {
  const query = new URLSearchParams(location.search);
  query.delete("page");
  filtersOutdated = false;
  for (const control of form.querySelectorAll("[name]")) query.delete(control.getAttribute("name") ?? "");
  for (const [name, value] of new FormData(form)) if (value) query.append(name, String(value));
  history.replaceState(null, "", location.pathname + (query.size ? `?${query}` : ""));
  show();
}

/** @param {HTMLFormElement} form */
function goWithValues(form) {
  const query = new URLSearchParams(Array.from(new FormData(form), ([name, value]) => [name, String(value)]));
  if (query.size) go(`${form.dataset.go}?${query}`);
  else tell("Select some runs first.");
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.dataset.post) post(form, (address) => new Promise((shown) => go(address, shown)));
  else if (form.dataset.go) goWithValues(form);
  else filter(form);
});

// A namespace that is typed counts only once it is whole, since each one costs a watch.
document.addEventListener("input", (event) => {
  const field = /** @type {HTMLInputElement} */ (event.target);
  if (field.form && field.matches(".filters :is(select, [type=search], [type=checkbox])")) filter(field.form);
});

document.addEventListener("click", (event) => {
  const target = /** @type {Element} */ (event.target);
  const link = target.closest("a[href^='/']");
  const zoom = Number(target.getAttribute("data-zoom"));
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) {
    event.preventDefault();
    // From the keyboard, the focus follows into the task's details.
    const intoTask = event.detail === 0 && link.matches(".row, .node, [data-select]");
    go(link.getAttribute("href") ?? "", () => {
      revealSelected();
      if (intoTask) all("#task")[0]?.focus();
    });
  } else if (zoom) {
    main.style.setProperty("--zoom", String(Number(main.style.getPropertyValue("--zoom") || 1) * zoom));
  } else if (target.matches("[data-copy-link]")) {
    navigator.clipboard.writeText(location.href).then(
      () => tell("Copied. It opens for anybody who runs duopool ui on this cluster."),
      () => tell("Copy the address from the browser; it holds no secret.", true),
    );
  } else if (target.id === "theme") {
    const dark = (localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light")) === "dark";
    localStorage.setItem("theme", (document.documentElement.style.colorScheme = dark ? "light" : "dark"));
  }
});

document.addEventListener("keydown", (event) => {
  const target = /** @type {HTMLElement} */ (event.target);
  if (event.ctrlKey || event.metaKey || event.altKey || target.matches("input, textarea, select") || all(":popover-open").length > 0) return;
  const rows = all("a[data-row], a.row");
  if (event.key === "/") {
    event.preventDefault();
    all("[type=search]")[0]?.focus();
  } else if (event.key === "j" || event.key === "k") {
    const from = rows.includes(target) ? target : all("a.row.selected").at(-1);
    rows[Math.max(Math.min((from ? rows.indexOf(from) : -1) + (event.key === "j" ? 1 : -1), rows.length - 1), 0)]?.focus();
  } else if (event.key === "Escape" && all("#close").length > 0) {
    all("a.row.selected")[0]?.focus();
    go(all("#close")[0].getAttribute("href") ?? "");
  }
});

// A browser opens only six connections to a host, so a tab that nobody sees gives its own up.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) return show();
  following.abort();
  pauseLog();
});

addEventListener("popstate", () => {
  takeToken();
  filtersOutdated = true;
  show();
});

document.documentElement.style.colorScheme = localStorage.getItem("theme") ?? "";
takeToken();
if (!document.hidden) show();

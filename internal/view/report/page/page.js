// @ts-check
"use strict";

/** @param {HTMLElement} section */
function enliven(section) {
  /** @type {(selector: string) => HTMLElement[]} */
  const all = (selector) => Array.from(section.querySelectorAll(selector));
  /** @type {(task: string | undefined) => HTMLElement[]} */
  const shownAs = (task) => all(`[data-task="${task}"]`);
  const search = /** @type {HTMLInputElement} */ (all("input[type=search]")[0]);
  const onlyCritical = /** @type {HTMLInputElement} */ (all(".only-critical")[0]);
  const listed = /** @type {HTMLInputElement} */ (all(".listed")[0]);
  const [output, graph, gantt] = [all("output")[0], all(".graph")[0], all(".gantt")[0]];
  const rows = all(".row[data-task]");
  const nodes = new Map(all(".node").map((node) => [node.dataset.task, node]));
  const rowOf = new Map(rows.map((row) => [row.dataset.task, row]));

  /** @param {string | undefined} task */
  function select(task) {
    for (const element of all(".selected, .near")) element.classList.remove("selected", "near");
    for (const element of shownAs(task)) element.classList.add("selected");
    /** @type {(own: string, other: string) => string} */
    const neighbours = (own, other) => {
      const names = all(`.edge[data-${own}="${task}"]`).map((edge) => {
        const row = rowOf.get(edge.dataset[other]);
        for (const element of [edge, row, nodes.get(edge.dataset[other])]) element?.classList.add("near");
        return row?.dataset.name;
      });
      const most = 6;
      return (names.slice(0, most).join(", ") || "none") + (names.length > most ? ` and ${names.length - most} more` : "");
    };
    const row = rowOf.get(task);
    if (!row) return;
    output.textContent = `${row.title}. Parents: ${neighbours("to", "from")}. Dependents: ${neighbours("from", "to")}.`;
    const offset = row.getBoundingClientRect().top - gantt.getBoundingClientRect().top;
    if (offset < 0 || offset > gantt.clientHeight) gantt.scrollTop += offset - gantt.clientHeight / 2;
  }

  /** @returns {number} how many tasks are shown */
  function fit() {
    const [mostListed, compactHeight] = [100, 420];
    const shown = rows.filter((row) => !row.hidden && !row.matches("details:not([open]) > .row")).length;
    all("h2 label")[0].hidden = shown <= mostListed;
    gantt.classList.toggle("compact", shown > mostListed && !listed.checked);
    gantt.style.setProperty("--row", `${compactHeight / Math.max(shown, 1)}px`);
    return shown;
  }

  function filter() {
    const words = search.value.trim().toLowerCase();
    for (const row of rows) {
      const found = (row.dataset.name ?? "").toLowerCase().includes(words);
      row.hidden = !found || (onlyCritical.checked && !row.classList.contains("critical"));
      nodes.get(row.dataset.task)?.classList.toggle("faded", row.hidden);
    }
    // A fan-out opens to show the tasks in it that were searched for.
    for (const fanOut of /** @type {HTMLDetailsElement[]} */ (all("details"))) {
      const head = /** @type {HTMLElement} */ (fanOut.querySelector("summary .row"));
      fanOut.open = words !== "" && head.hidden && fanOut.querySelector(":scope > .row:not([hidden])") !== null;
      if (fanOut.open) head.hidden = false;
    }
    output.textContent = `${fit()} of ${rows.length} tasks shown.`;
  }

  /** @param {Event} event */
  function choose(event) {
    const chosen = /** @type {HTMLElement | null} */ (/** @type {Element} */ (event.target).closest("[data-task]"));
    if (chosen) select(chosen.dataset.task);
  }

  let zoom = 1;
  for (const button of all(".zoom")) {
    button.addEventListener("click", () => {
      zoom *= Number(button.dataset.factor);
      graph.style.setProperty("--zoom", String(zoom));
    });
  }
  search.addEventListener("input", filter);
  onlyCritical.addEventListener("change", filter);
  listed.addEventListener("change", fit);
  section.addEventListener("toggle", fit, true);
  fit();
  section.addEventListener("click", choose);
  section.addEventListener("focusin", choose);
}

document.querySelectorAll("section").forEach(enliven);

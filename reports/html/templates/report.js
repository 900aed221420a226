// The page reads in full without this: it adds sorting, filtering and the slider.
"use strict";

for (const table of document.querySelectorAll("table[data-sortable]")) {
  const headers = [...table.tHead.rows[0].cells];
  const body = table.tBodies[0];
  headers.forEach((header, column) => {
    const numeric = header.classList.contains("n");
    const button = document.createElement("button");
    button.append(...header.childNodes);
    header.append(button);
    button.addEventListener("click", () => {
      const was = header.getAttribute("aria-sort");
      const down = was ? was === "ascending" : numeric;
      headers.forEach((each) => each.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", down ? "descending" : "ascending");
      const key = (row) => (numeric ? Number(row.cells[column].dataset.value) : row.cells[column].textContent);
      const order = (a, b) => (numeric ? (a > b) - (a < b) : a.localeCompare(b, "en", { numeric: true }));
      // What is unknown comes last in either direction.
      const unknown = (row) => Number.isNaN(key(row));
      body.append(...[...body.rows].sort((a, b) => unknown(a) - unknown(b) || (down ? -1 : 1) * order(key(a), key(b))));
    });
  });
  if (table.parentElement.classList.contains("long")) {
    const filter = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter" });
    filter.setAttribute("aria-label", `Filter: ${table.parentElement.getAttribute("aria-label")}`);
    table.closest(".table").querySelector(".download").before(filter);
    filter.addEventListener("input", () => {
      const matches = (cell) => cell.textContent.toLowerCase().includes(filter.value.toLowerCase());
      for (const row of body.rows) row.hidden = ![...row.cells].some(matches);
    });
  }
}

const slider = document.getElementById("slider");
if (slider) {
  const input = slider.querySelector("input");
  const steps = [...slider.querySelectorAll("dl")];
  const show = () => {
    const chosen = steps[input.valueAsNumber];
    for (const step of steps) step.hidden = step !== chosen;
    input.setAttribute("aria-valuetext", chosen.dataset.says);
    for (const cursor of document.querySelectorAll(".cursor")) {
      cursor.style.left = chosen.dataset.place;
      cursor.hidden = false;
    }
  };
  input.addEventListener("input", show);
  slider.hidden = false;
  show();
}

// Paper cannot be unfolded.
const folded = () => document.querySelectorAll("details:not(.table, [open])");
addEventListener("beforeprint", () => {
  const opened = folded();
  opened.forEach((each) => (each.open = true));
  addEventListener("afterprint", () => opened.forEach((each) => (each.open = false)), { once: true });
});

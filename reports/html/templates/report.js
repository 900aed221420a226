// The page reads in full without this: it adds sorting, filtering, the slider and the charts' values.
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

// Makes `chart` a stop for the keyboard, with a live text that tells one of `count` values at a time. `show` marks a value
// and returns its words, `pointed` finds the one under the pointer, and the up and down keys move by `stride`.
function tellValues(chart, count, show, pointed, stride = -1) {
  const reading = Object.assign(document.createElement("p"), { className: "reading" });
  reading.setAttribute("role", "status");
  chart.append(reading);
  chart.tabIndex = 0;
  chart.setAttribute("role", "application");
  chart.setAttribute("aria-roledescription", "chart");
  chart.setAttribute("aria-description", "The arrow keys step through its values.");
  let at = 0;
  const tell = (place) => {
    at = Math.max(0, Math.min(count - 1, place));
    chart.classList.add("read");
    const { words, x } = show(at);
    if (reading.textContent !== words) reading.textContent = words;
    // Beside the value, on the side that has more room.
    const left = x > chart.clientWidth / 2 ? x - reading.offsetWidth - 10 : x + 10;
    reading.style.left = `${Math.max(0, Math.min(left, chart.clientWidth - reading.offsetWidth))}px`;
  };
  const clear = () => {
    chart.classList.remove("read");
    reading.textContent = "";
  };
  for (const name of ["pointermove", "pointerdown"]) {
    chart.addEventListener(name, (event) => (pointed(event) < 0 ? null : tell(pointed(event))));
  }
  chart.addEventListener("pointerleave", () => chart.matches(":focus") || clear());
  chart.addEventListener("focus", () => tell(at));
  chart.addEventListener("blur", clear);
  chart.addEventListener("keydown", (event) => {
    const page = Math.ceil(count / 10);
    const steps = { ArrowRight: 1, ArrowLeft: -1, ArrowDown: stride, ArrowUp: -stride, PageUp: page, PageDown: -page, End: count, Home: -count };
    if (event.key === "Escape") clear();
    if (!(event.key in steps) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    tell(at + steps[event.key]);
  });
}

for (const plot of document.querySelectorAll(".plot[data-readings]")) {
  // Each reading is [across, up, words], with the first two as shares of the axes. Only a lone dot has an `up`.
  const readings = JSON.parse(plot.dataset.readings);
  if (!readings.length) continue;
  const marker = plot.appendChild(Object.assign(document.createElement("i"), { className: "marker" }));
  const area = () => [...plot.querySelectorAll(".area")].map((each) => each.getBoundingClientRect()).find((box) => box.width);
  const show = (place) => {
    const [across, up, words] = readings[place];
    const [box, frame] = [area(), plot.getBoundingClientRect()];
    const x = box.left - frame.left + across * box.width;
    marker.classList.toggle("dot", up !== null);
    marker.style.left = `${x}px`;
    marker.style.top = `${box.bottom - frame.top - (up ?? 1) * box.height}px`;
    marker.style.height = up === null ? `${box.height}px` : "";
    return { words, x };
  };
  const pointed = ({ clientX, clientY }) => {
    const box = area();
    const distances = readings.map(([across, up]) =>
      Math.hypot(box.left + across * box.width - clientX, up === null ? 0 : box.bottom - up * box.height - clientY),
    );
    return distances.lastIndexOf(Math.min(...distances));
  };
  tellValues(plot, readings.length, show, pointed);
}

for (const week of document.querySelectorAll(".hours")) {
  const cells = [...week.querySelectorAll("td[title]")];
  const words = cells.map((cell) => cell.title);
  cells.forEach((cell) => cell.removeAttribute("title"));
  const show = (place) => {
    cells.forEach((cell, other) => cell.classList.toggle("chosen", other === place));
    return { words: words[place], x: cells[place].offsetLeft };
  };
  tellValues(week, cells.length, show, (event) => cells.indexOf(event.target), 24);
}

// Paper cannot be unfolded.
const folded = () => document.querySelectorAll("details:not(.table, [open])");
addEventListener("beforeprint", () => {
  const opened = folded();
  opened.forEach((each) => (each.open = true));
  addEventListener("afterprint", () => opened.forEach((each) => (each.open = false)), { once: true });
});

"use strict";
const body = document.querySelector("#runs tbody");
const headings = [...document.querySelectorAll("#runs th")];
const filter = document.getElementById("filter");
const failures = document.getElementById("failures");
const collator = new Intl.Collator("en", { numeric: true });

function sortBy(column) {
  const heading = headings[column];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const numeric = heading.classList.contains("n");
  const keyed = [...body.rows].map((row) => {
    const text = row.cells[column].textContent;
    const value = numeric ? parseFloat(text) : text;
    return { row, value, empty: numeric ? Number.isNaN(value) : text === "" };
  });
  const compare = numeric ? (a, b) => a - b : collator.compare;
  // Empty cells stay at the end in both directions.
  keyed.sort((a, b) => (a.empty || b.empty ? a.empty - b.empty : sign * compare(a.value, b.value)));
  body.replaceChildren();
  keyed.forEach(({ row }) => body.append(row));
}

function applyFilter() {
  const words = filter.value.toLowerCase().split(/\s+/);
  let shown = 0;
  for (const row of body.rows) {
    const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    const excluded = failures.checked && !row.classList.contains("failed");
    row.hidden = excluded || !words.every((word) => text.includes(word));
    if (!row.hidden) shown += 1;
  }
  document.getElementById("shown").textContent = `${shown} of ${body.rows.length} runs`;
}

headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
filter.addEventListener("input", applyFilter);
failures.addEventListener("change", applyFilter);
applyFilter();

// A table that is wider than the page continues below, in parts that each repeat its first column.
function split(box, table) {
  const widths = [...table.rows[0].cells].map((cell) => cell.offsetWidth);
  const parts = [];
  let room = 0;
  widths.slice(1).forEach((width, index) => {
    if (width > room) {
      parts.push([0]);
      room = box.clientWidth - widths[0];
    }
    parts.at(-1).push(index + 1);
    room -= width;
  });
  for (const columns of parts) {
    const part = box.appendChild(table.cloneNode(true));
    part.classList.add("part");
    for (const row of part.rows) {
      [...row.cells].forEach((cell, column) => columns.includes(column) || cell.remove());
    }
  }
  table.hidden = true;
}

function fit(box) {
  const [table, ...parts] = box.children;
  parts.forEach((part) => part.remove());
  table.hidden = false;
  table.classList.remove("cards");
  if (box.scrollWidth <= box.clientWidth) return;
  // The runs are too many for parts: each becomes a card, whose cells name their columns.
  if (table.id === "runs") table.classList.add("cards");
  else split(box, table);
}

for (const row of body.rows) {
  [...row.cells].forEach((cell, column) => (cell.dataset.heading = headings[column].textContent));
}
const fitAll = () => document.querySelectorAll(".scroll").forEach(fit);
addEventListener("resize", fitAll);
addEventListener("toggle", fitAll, true);
fitAll();

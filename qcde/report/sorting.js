// A click on a heading sorts its table by that column, and a second click reverses the order.
const names = new Intl.Collator("en", { numeric: true });

function compare(first, second) {
  if ("order" in first.dataset) return first.dataset.order - second.dataset.order;
  return names.compare(first.textContent, second.textContent);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.append(...[...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column])));
  });
}

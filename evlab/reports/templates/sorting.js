// A click on a heading of a sortable table sorts by its column, and another click reverses the order.
(() => {
  const words = new Intl.Collator("en", { numeric: true });
  const numberOf = (text) => Number(text.replace("∞", "Infinity").replace(/(?<=\d),(?=\d{3})/g, ""));

  function sortBy(heading) {
    const body = heading.closest("table").tBodies[0];
    const rows = Array.from(body.rows, (row) => ({ row, text: row.cells[heading.cellIndex].textContent }));
    const numeric = rows.every(({ text }) => !Number.isNaN(numberOf(text)));
    const compare = numeric ? (a, b) => numberOf(a) - numberOf(b) || 0 : words.compare;
    const before = heading.getAttribute("aria-sort");
    const sign = (before ? before == "ascending" : numeric) ? -1 : 1; // the largest number first, or else A
    rows.sort((a, b) => !a.text - !b.text || sign * compare(a.text, b.text)); // blanks stay last
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.replaceChildren(...rows.map(({ row }) => row));
  }

  for (const heading of document.querySelectorAll(".evlab-sortable th")) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => sortBy(heading));
  }
})();

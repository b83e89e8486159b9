// Sorts a table by the column whose heading is clicked, and opens what a link points to.

const collator = new Intl.Collator("en", { numeric: true });

/** Numbers come first, then text, and empty cells last in either direction. */
function compareCells(first, second, sign) {
  if (!first || !second) return !first - !second;
  const [a, b] = [first, second].map((text) => Number(text.replace(/%$| \(knee\)$/, "")));
  if (isNaN(a) || isNaN(b)) return isNaN(a) - isNaN(b) || sign * collator.compare(first, second);
  return sign * (a - b);
}

for (const heading of document.querySelectorAll(".sortable th")) {
  heading.tabIndex = 0;
  heading.onkeydown = (event) => event.key === "Enter" && heading.click();
  heading.onclick = () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const text = (row) => row.cells[heading.cellIndex].textContent;
    body.append(...[...body.rows].sort((a, b) => compareCells(text(a), text(b), sign)));
  };
}

for (const link of document.querySelectorAll("td a")) {
  link.onclick = () => {
    let part = document.getElementById(link.hash.slice(1));
    for (; part; part = part.parentNode.closest("details")) part.open = true;
  };
}

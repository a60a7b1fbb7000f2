// Sorts any table by a column when its heading is pressed. A cell sorts by its data-sort, or else by
// its text. A row of the class "follows" stays with the one above. The server sorts a "paged" table.
const collator = new Intl.Collator(document.documentElement.lang, { numeric: true, sensitivity: "base" });

const cellsOf = (row) => [...row.cells].flatMap((cell) => Array(cell.colSpan).fill(cell));

// Returns a number, a text, or null for a blank. Rows that follow lack the cells that span them.
function valueIn(row, column, columns, isNumber) {
  const cells = cellsOf(row);
  const cell = cells[column - (row.matches(".follows") ? columns - cells.length : 0)];
  const text = (cell?.dataset.sort ?? cell?.textContent ?? "").trim().replace("−", "-");
  if (!isNumber) return text && text !== "—" ? text : null;
  const number = text.match(/-?\d+(\.\d+)?(e[-+]?\d+)?/);
  return number && Number(number[0]);
}

const isNumeric = (heading) => heading.matches(".number, [data-numeric]");

// Puts the rows of `body` in the order that the headings of `table` show.
export function keepOrder(table, body) {
  const heading = table?.tHead?.querySelector("[aria-sort]:has(button)");
  if (!heading) return;
  const sign = heading.ariaSort === "ascending" ? 1 : -1;
  const compare = (a, b) => (a === null || b === null ? (a === null) - (b === null) : sign * (isNumeric(heading) ? a - b : collator.compare(a, b)));
  const headings = cellsOf(heading.parentElement);
  const groups = [];
  for (const row of body.rows) {
    if (!row.matches(".follows")) groups.push([]);
    groups.at(-1).push(row);
  }
  const keyOf = (rows) => rows.map((row) => valueIn(row, headings.indexOf(heading), headings.length, isNumeric(heading))).sort(compare)[0];
  const keyed = groups.map((rows) => ({ rows, key: keyOf(rows) }));
  body.replaceChildren(...keyed.sort((a, b) => compare(a.key, b.key)).flatMap(({ rows }) => rows));
}

function sortBy(heading) {
  const table = heading.closest("table");
  const descends = heading.ariaSort ? heading.ariaSort === "ascending" : isNumeric(heading);
  for (const each of heading.parentElement.cells) each.ariaSort = null;
  heading.ariaSort = descends ? "descending" : "ascending";
  keepOrder(table, table.tBodies[0]);
}

for (const heading of document.querySelectorAll("table:not(.paged, .stacked) > thead > tr:only-child > th")) {
  if (!heading.textContent.trim()) continue;
  const button = Object.assign(document.createElement("button"), { type: "button", className: "plain", onclick: () => sortBy(heading) });
  button.append(...heading.childNodes);
  heading.append(button);
}

// The table of estimates, to search and sort. Only one page of rows is ever in the document.

const ROWS_ON_SCREEN = 20;
const ROWS_ON_PAPER = 400;
const table = { column: null, isDescending: false, first: 0, rows: ROWS_ON_SCREEN };

const collator = new Intl.Collator(undefined, { numeric: true });
/** Lower case without accents, so that "cordoba" finds "Córdoba". */
const folded = (text) =>
  text
    .normalize("NFD")
    .replace(/\p{Diacritic}/gu, "")
    .toLowerCase();

/** Each column's title, the value to sort by, and the cell's content. */
function tableColumns(view) {
  const { level, series } = view;
  const shown = (column) => (place) => (view.isShown(place) ? series[column][place] : null);
  const numeric = (title, value, format) => ({ title, value, content: (place) => format(value(place)) });
  const text = (title, values) => ({ title, isText: true, value: (p) => values[p], content: (p) => values[p] ?? "" });
  const badge = (flag) => (flag ? element("span", { className: `badge ${flag}` }, FLAG_NAMES[flag]) : "No estimate");
  return [
    text(level.name === "area" ? "Area" : level.name, level.codes),
    ...(level.names ? [text("Name", level.names)] : []),
    numeric("Estimate", shown("estimate"), view.format),
    {
      title: `${DATA.confidence} interval`,
      value: shown("lower"),
      content: (p) => (view.isShown(p) ? view.interval(p) : NO_FIGURE),
    },
    numeric("CV", shown("cv"), percent),
    {
      title: "Status",
      isText: true,
      value: (place) => series.flag[place],
      content: (place) => badge(view.flag(place)),
    },
    ...(level.survey.some(Boolean) ? [numeric("Survey records", (place) => level.survey[place], whole)] : []),
    ...(level.census.some(Boolean) ? [numeric("Census records", (place) => level.census[place], whole)] : []),
  ];
}

function sortedBy(column, places) {
  const order = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b) * (table.isDescending ? -1 : 1);
  const filled = places.filter((place) => column.value(place) !== null);
  const empty = places.filter((place) => column.value(place) === null);
  return [...filled.sort((a, b) => order(column.value(a), column.value(b))), ...empty];
}

function headerCell(column) {
  const isSorted = column.title === table.column;
  const onclick = () => {
    showTable({ column: column.title, isDescending: isSorted ? !table.isDescending : !column.isText, first: 0 });
    document.querySelector("th[aria-sort] button").focus();
  };
  const ariaSort = isSorted ? (table.isDescending ? "descending" : "ascending") : null;
  return element(
    "th",
    { className: column.isText ? "text" : "", scope: "col", ariaSort },
    element("button", { onclick }, column.title),
  );
}

function showTable(changes) {
  Object.assign(table, changes);
  const view = selection();
  const columns = tableColumns(view);
  const query = folded(byId("search").value.trim());
  const found = view.places.filter(
    (p) => !query || [view.level.codes[p], view.name(p)].some((text) => folded(text).includes(query)),
  );
  const sorting = columns.find((column) => column.title === table.column);
  const places = (sorting ? sortedBy(sorting, found) : found).slice(table.first, table.first + table.rows);

  const cell = (column, place) => element("td", { className: column.isText ? "text" : "" }, column.content(place));
  byId("estimates").tHead.replaceChildren(element("tr", {}, ...columns.map(headerCell)));
  byId("estimates").tBodies[0].replaceChildren(
    ...places.map((place) => element("tr", {}, ...columns.map((column) => cell(column, place)))),
  );

  const last = table.first + places.length;
  byId("matches").textContent = found.length
    ? `Rows ${whole(table.first + 1)} to ${whole(last)} of ${whole(found.length)}. The workbook, estimates.xlsx, has every indicator and method.`
    : "Nothing matches.";
  byId("previous").disabled = table.first === 0;
  byId("next").disabled = last === found.length;
}

function startTable() {
  byId("search").addEventListener("input", () => showTable({ first: 0 }));
  byId("previous").addEventListener("click", () => showTable({ first: table.first - table.rows }));
  byId("next").addEventListener("click", () => showTable({ first: table.first + table.rows }));
  addEventListener("beforeprint", () => showTable({ first: 0, rows: ROWS_ON_PAPER }));
  addEventListener("afterprint", () => showTable({ rows: ROWS_ON_SCREEN }));
}

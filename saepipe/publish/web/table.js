// The table of estimates, to search and sort. Only one page of rows is ever in the document.

const ROWS_ON_SCREEN = 20;
const ROWS_ON_PAPER = 400;
const table = { column: null, isDescending: false, first: 0, rows: ROWS_ON_SCREEN };

const collator = new Intl.Collator(LANGUAGE.tag, { numeric: true });

/** Each column's title, the value to sort by, and the cell's content. A narrow screen leaves out the minor ones. */
function tableColumns(view) {
  const { level, series } = view;
  const shown = (column) => (place) => (view.isShown(place) ? series[column][place] : null);
  const numeric = (title, value, format) => ({ title, value, content: (place) => format(value(place)) });
  const text = (title, value) => ({ title, isText: true, value, content: value });
  const minor = (column) => ({ ...column, isMinor: true });
  const counts = (title, rows) => (rows.some(Boolean) ? [minor(numeric(title, (place) => rows[place], whole))] : []);
  const badge = (flag) => element("span", { className: `badge ${flag}` }, DATA.flagNames[flag]);
  const code = text(level.name, (place) => level.codes[place]);
  return [
    ...(level.names ? [minor(code), text(phrase("Name"), view.name)] : [code]),
    numeric(phrase("Estimate"), shown("estimate"), view.format),
    { title: intervalTitle, value: shown("lower"), content: (p) => (view.isShown(p) ? view.interval(p) : NO_FIGURE) },
    minor(numeric(phrase("CV"), shown("cv"), percent)),
    {
      title: phrase("Status"),
      isText: true,
      value: (place) => series.flag[place],
      content: (place) => (view.flag(place) ? badge(view.flag(place)) : phrase("No estimate")),
    },
    ...counts(phrase("Population"), level.population),
    ...counts(phrase("Survey records"), level.survey),
    ...counts(phrase("Census records"), level.census),
  ];
}

const classesOf = ({ isText, isMinor }) => `${isText ? "text" : ""} ${isMinor ? "minor" : ""}`;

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
    { className: classesOf(column), scope: "col", ariaSort },
    // A browser does not repeat a button at the top of each printed page.
    table.rows === ROWS_ON_PAPER ? column.title : element("button", { onclick }, column.title),
  );
}

function showTable(changes) {
  Object.assign(table, changes);
  const view = selection();
  const columns = tableColumns(view);
  const found = view.matches();
  const sorting = columns.find((column) => column.title === table.column);
  const places = (sorting ? sortedBy(sorting, found) : found).slice(table.first, table.first + table.rows);

  const cell = (column, place) => element("td", { className: classesOf(column) }, column.content(place));
  byId("estimates").tHead.replaceChildren(element("tr", {}, ...columns.map(headerCell)));
  byId("estimates").tBodies[0].replaceChildren(
    ...places.map((place) => element("tr", {}, ...columns.map((column) => cell(column, place)))),
  );

  const last = table.first + places.length;
  byId("matches").textContent = found.length
    ? phrase("Rows {first} to {last} of {count}. The workbook, estimates.xlsx, has every indicator and method.", {
        first: whole(table.first + 1),
        last: whole(last),
        count: whole(found.length),
      })
    : phrase("Nothing matches.");
  byId("previous").disabled = table.first === 0;
  byId("next").disabled = last === found.length;
}

function startTable() {
  byId("previous").addEventListener("click", () => showTable({ first: table.first - table.rows }));
  byId("next").addEventListener("click", () => showTable({ first: table.first + table.rows }));
  addEventListener("beforeprint", () => showTable({ first: 0, rows: ROWS_ON_PAPER }));
  addEventListener("afterprint", () => showTable({ rows: ROWS_ON_SCREEN }));
}

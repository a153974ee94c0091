// The page's data, and phrases and numbers in its language.

export const DATA = JSON.parse(document.getElementById("data").textContent);
export const LANGUAGE = DATA.language;
export const NO_FIGURE = "–";

const withValues = (template, values) => template.replace(/\{(\w+)\}/g, (place, name) => values[name] ?? place);

/** The template must be one literal in double quotes: the translations are found by it. */
export const phrase = (template, values = {}) => withValues(LANGUAGE.forms[template]?.[0] ?? template, values);

/** A phrase whose form depends on `count`, which fills the place {count}. */
export function plural(one, many, count, values = {}) {
  const translated = LANGUAGE.forms[one]?.[LANGUAGE.formOf[count < 100 ? count : 100 + (count % 100)]];
  return withValues(translated ?? (count === 1 ? one : many), { count: whole(count), ...values });
}

/** The marks come with the page, so that they match its text and do not depend on the browser. */
export function withMarks(english) {
  const digits = english.replace(/[.,%]/g, (mark) => ({ ".": LANGUAGE.decimal, ",": LANGUAGE.thousands })[mark] ?? "");
  return english.endsWith("%") ? LANGUAGE.percent.replace("#", digits) : digits;
}

/** The format takes a value, and for a limit the direction "floor" or "ceil". */
export function numberFormat(decimals, isShare = false) {
  const options = {
    style: isShare ? "percent" : "decimal",
    signDisplay: "negative",
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  };
  const [nearest, floor, ceil] = ["halfExpand", "floor", "ceil"].map(
    (roundingMode) => new Intl.NumberFormat("en", { ...options, roundingMode }),
  );
  return (value, direction) =>
    value === null ? NO_FIGURE : withMarks(({ floor, ceil }[direction] ?? nearest).format((+value).toPrecision(14)));
}
export const whole = numberFormat(0);
export const percent = numberFormat(1, true);

/** Parts that are false are left out. */
export const joined = (parts, separator = " · ") => parts.filter(Boolean).join(separator);
export const labelled = (name, value) => phrase("{name}: {value}", { name, value });
export const outwards = (lower, upper, format) => ({ lower: format(lower, "floor"), upper: format(upper, "ceil") });
export const between = (lower, upper, format) =>
  lower === null ? NO_FIGURE : phrase("{lower} to {upper}", outwards(lower, upper, format));

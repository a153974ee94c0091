"""What differs between two stored runs, as text. It shows no exact, suppressed or withheld estimate."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.errors import InputError
from saepipe.estimates.columns import KEY, MEASURE, PLACE, lines_only_in
from saepipe.estimates.derived_tables import DERIVED_TABLES, DerivedTable
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import Shared, lines_of, shared, with_shared_lines
from saepipe.publish.edition import shown_estimates, without_suppressed
from saepipe.publish.summary import aligned
from saepipe.runs import checksums, stored
from saepipe.runs.manifest import GATE_FAILED, changes_between, with_new_defaults
from saepipe.wording import printable


def compare(run_a: str | Path, run_b: str | Path, top: int) -> str:
    folders = stored.locate(run_a), stored.locate(run_b)
    a, b = (stored.read_manifest(folder) for folder in folders)
    sections = {
        "Settings": _changes(with_new_defaults(a["config"]), with_new_defaults(b["config"])),
        "Inputs": _inputs(a["inputs"], b["inputs"]),
        "Versions": _changes(a["versions"], b["versions"]),
        "Warnings": _one_sided(*({warning["code"] for warning in run["warnings"]} for run in (a, b))),
    }
    gated = [name for name, run in (("A", a), ("B", b)) if run.get("status") == GATE_FAILED]
    if gated:
        sections["Estimates"] = (f"{name} failed a quality gate, and has none." for name in gated)
    else:
        first, second = map(stored.load, folders)
        sections["Estimates"] = _estimates(first, second, top)
        first, second = shared(first), shared(second)
        for table in DERIVED_TABLES:
            if table.shown and (first.derived_table(table).height or second.derived_table(table).height):
                sections[table.title] = _derived(table, first, second, top)
    lines = [f"A: {folders[0]} ({a['created']})", f"B: {folders[1]} ({b['created']})", ""]
    for title, section in sections.items():
        found = [f"  {line}".rstrip() for line in section]
        lines += [f"{title}:", *found] if found else [f"{title}: identical"]
    return "\n".join(map(printable, lines))


def rerun_verdict(result: Outputs) -> str:
    """Whether a rerun gave the estimates of the run that it repeated, and if not, what had changed."""
    repeat, folder = result.manifest, Path(result.manifest["parent"]["folder"])
    original = stored.read_manifest(folder)
    if original.get("outputs", {}).get(stored.ESTIMATES_CSV) == repeat["outputs"][stored.ESTIMATES_CSV]:
        return f"The estimates are identical to those of {folder}"
    if _has_same_values(folder, result.estimates):
        return f"The estimates and MSEs are identical to those of {folder}. `saepipe compare` shows what else differs."
    reasons = [change["key"] for change in repeat["parent"]["changes"]]
    reasons += ["inputs"] if repeat["parent"]["changed_inputs"] else []
    reasons += [key for key in ("versions", "platform") if original.get(key) != repeat[key]]
    changed = f" (changed: {', '.join(reasons)})" if reasons else ""
    return f"The estimates differ from those of {folder}{changed}. `saepipe compare` shows how."


def _has_same_values(folder: Path, new: pl.DataFrame) -> bool:
    with suppress(InputError):
        old = stored.read_parquet(folder / stored.ESTIMATES)
        key = [name for name in KEY if name in old]  # whatever its format
        return old[key].equals(new[key]) and not any(_differ(old[one], new[one]).any() for one in ("estimate", "mse"))
    return False


def _differ(a: pl.Series, b: pl.Series) -> pl.Series:
    """By more than the last digits, which another version's order of sums may change."""
    return a.ne_missing(b) & ~a.is_close(b, rel_tol=1e-11).fill_null(False)


def _changes(a: dict[str, Any], b: dict[str, Any]) -> Iterator[str]:
    for change in changes_between(a, b):
        values = (change["from"], change["to"])
        old, new = ("not set" if one is None else json.dumps(one, ensure_ascii=False) for one in values)
        yield f"{change['key']}: {old} -> {new}"


def _inputs(a: dict[str, Any], b: dict[str, Any]) -> Iterator[str]:
    yield from _one_sided(a, b)
    yield from checksums.differences(checksums.recorded(a), checksums.recorded(b))
    for name in a:
        if name in b and a[name].get("rows") != b[name].get("rows"):
            yield f"{name}: {a[name].get('rows')} -> {b[name].get('rows')} rows"


def _one_sided(a: Iterable[str], b: Iterable[str]) -> Iterator[str]:
    yield from (f"{name}: only in A" for name in sorted(set(a) - set(b)))
    yield from (f"{name}: only in B" for name in sorted(set(b) - set(a)))


def _derived(table: DerivedTable, run_a: Shared, run_b: Shared, top: int) -> Iterator[str]:
    """Its first value is its headline. Each area is listed once, where that moved most."""
    a, b = (run.derived_table(table) for run in (run_a, run_b))
    if a.equals(b):
        return
    both = _side_by_side(a, b, _replaced_lines(a, b), table.key)
    if both.height:
        counts = (f"{both[name].ne_missing(both[f'{name}_b']).sum():,} in {name}" for name in table.shown)
        yield f"Of {both.height:,} rows in both, these differ: {', '.join(counts)}."
    yield from _unmatched(a, b, both)
    headline = next(iter(table.shown))
    move = (pl.col(f"{headline}_b") - pl.col(headline)).abs()
    moves = both.filter(move > 0).sort(move, descending=True, maintain_order=True)
    moves = moves.unique(PLACE, keep="first", maintain_order=True).head(top)
    if moves.height:
        key = [name for name in table.key if moves[name].is_not_null().any()]
        cells = moves.select(*key, headline, f"{headline}_b").iter_rows()
        texts = [(*(part or "" for part in row[:-2]), *(f"{value:.5g}" for value in row[-2:])) for row in cells]
        yield from ("", f"The areas whose {headline} moved most:")
        yield from aligned([(*key, "A", "B"), *texts], "<" * len(key) + ">>")


def _estimates(run_a: Outputs, run_b: Outputs, top: int) -> Iterator[str]:
    if run_a.estimates.equals(run_b.estimates):
        return
    a, b = (with_shared_lines(run.estimates, lines_of(run)) for run in (run_a, run_b))
    lines = _replaced_lines(a, b)
    yield from (f"The poverty line {old} in A is set against {new} in B." for new, old in lines.items())
    both = _side_by_side(a, b, lines)
    differs = {name: _differ(both[name], both[f"{name}_b"]) for name in ("estimate", "mse", "lower", "upper")}
    differs["flag"] = both["flag"].ne_missing(both["flag_b"])
    counts = {name: int(one.sum()) for name, one in differs.items()}
    yield (
        f"Of {both.height:,} rows in both, {counts['estimate']:,} differ in their estimate, "
        f"{counts['mse']:,} in their MSE, {(differs['lower'] | differs['upper']).sum():,} in their interval "
        f"and {counts['flag']:,} in their flag."
    )
    yield from _unmatched(a, b, both)
    moves = largest_moves(_side_by_side(_with_rounded(run_a), _with_rounded(run_b), lines), top)
    if moves.height:
        yield from ("", "The areas that moved most, in standard errors (A and B are rounded; none is suppressed):")
        header = ("level", "area", "indicator", "method", "A", "B", "change", "errors")
        yield from aligned([header, *_cells(moves)], "<<<<>>>>")


def _with_rounded(run: Outputs) -> pl.DataFrame:
    """The moves are those of the exact estimates, since rounding would hide some and make others."""
    shown = without_suppressed(shown_estimates(run)).rename({"estimate": "rounded"})
    return shown.with_columns(run.estimates.select("estimate", "mse")).drop_nulls("rounded")


def largest_moves(both: pl.DataFrame, top: int) -> pl.DataFrame:
    """Each area's largest move, largest first, measured as (B - A) / sqrt((mse_A + mse_B) / 2).

    The runs usually share their survey, so this is a scale and not a test. Without an MSE, relative change decides.
    """
    change = pl.col("estimate_b") - pl.col("estimate")
    error = pl.mean_horizontal("mse", "mse_b").sqrt()
    return (
        both.filter(_differ(both["estimate"], both["estimate_b"]))
        .with_columns(
            errors=pl.when(error > 0).then(change / error),
            relative=pl.when(pl.col("estimate") != 0).then(change / pl.col("estimate").abs()),
        )
        .sort(pl.col("errors").abs(), pl.col("relative").abs(), descending=True, nulls_last=True, maintain_order=True)
        .unique(PLACE, keep="first", maintain_order=True)
        .head(top)
    )


def _unmatched(a: pl.DataFrame, b: pl.DataFrame, both: pl.DataFrame) -> Iterator[str]:
    extra = {"A": a.height - both.height, "B": b.height - both.height}
    return (f"{count:,} rows are only in {name}." for name, count in extra.items() if count)


def _replaced_lines(a: pl.DataFrame, b: pl.DataFrame) -> dict[str, str]:
    """For each poverty line of B that took the place of one of A, that one."""
    gone, come = lines_only_in(a, b), lines_only_in(b, a)
    return dict(zip(come, gone, strict=True)) if len(gone) == len(come) else {}


def _side_by_side(a: pl.DataFrame, b: pl.DataFrame, lines: dict[str, str], key: tuple[str, ...] = KEY) -> pl.DataFrame:
    return a.join(with_shared_lines(b, lines), on=key, suffix="_b", nulls_equal=True, maintain_order="left")


def _cells(moves: pl.DataFrame) -> Iterator[tuple[str, ...]]:
    for row in moves.iter_rows(named=True):
        yield (
            row["level"],
            f"{row['area']} {row['name'] or ''}".rstrip() + (f" ({row['period']})" if row["period"] else ""),
            row["indicator"] + "".join(f" ({row[name]})" for name in MEASURE[1:] if row[name]),
            row["method"],
            *(f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}" for value in (row["rounded"], row["rounded_b"])),
            "" if row["relative"] is None else f"{row['relative']:+.1%}",
            "" if row["errors"] is None else f"{row['errors']:+.2f}",
        )

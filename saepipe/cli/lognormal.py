"""`saepipe lognormal`: inference on one column of a file, for the whole of it or group by group."""

import argparse
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from saepipe import lognormal as inference  # its names load on first use
from saepipe.cli.options import NewCommand
from saepipe.errors import InputError
from saepipe.lognormal.names import ESTIMATORS, INTERVALS, LOSSES, PRIORS, TARGETS, check_interval
from saepipe.wording import listed

if TYPE_CHECKING:
    import polars as pl

    from saepipe.inputs import Floats
    from saepipe.lognormal import Estimate, Posterior

_WHOLE = "all"
_READING = ("sheet", "delimiter", "decimal", "thousands", "encoding", "header_row", "missing_values")
_MODEL = ("p", "prior", "zeros", "bias_corrected", "future")

Method = Callable[["Floats"], "Posterior"]
Estimator = Callable[["Floats"], "Estimate"]
Result = TypeVar("Result")
Question = tuple[int, Callable[[], "Estimate"]]  # with the number of values behind it


def add_commands(new: NewCommand) -> None:
    parser = new(lognormal, "inference on single log-normal samples")
    add = parser.add_argument
    add("file", metavar="FILE", help="a table in any format that `run` reads, a folder of parts, or a glob")
    add("--value", required=True, metavar="COLUMN", help="the values, on their own scale")
    add("--by", metavar="COLUMN", help="answer for each group")
    add("--target", required=True, choices=TARGETS)
    add("--p", type=float, help="the quantile's probability, such as 0.95")
    add("--prior", choices=PRIORS, metavar="NAME", help=f"{', '.join(PRIORS)} (default: gig-weak)")
    add("--location-prior", type=float, nargs=2, metavar=("MEAN", "WEIGHT"), help="on the mean of the logs")
    add("--interval", choices=INTERVALS, default="equal-tailed", help="upper and lower give one limit alone")
    add("--confidence", type=float, default=0.95)
    add("--loss", choices=LOSSES, help="the loss that the estimate minimises (default: quadratic)")
    add("--bias-corrected", action="store_true", help="Potuschak's correction, under independence-jeffreys")
    add("--zeros", action="store_true", help="model a share of zeros, for the mean and the variance")
    add("--missing", choices=("error", "drop"), default="error", help="what to do with rows that lack a value")

    add = parser.add_argument_group("the variance").add_argument
    add("--estimator", choices=ESTIMATORS, help="one of Harvey and van der Merwe's point estimators")
    add("--future", type=int, metavar="SIZE", help="predict the variance of a new sample of this size")

    add = parser.add_argument_group("two samples").add_argument
    add("--compare", choices=("ratio", "difference"), help="compare each group of --by with the baseline")
    add("--baseline", metavar="GROUP", help="default: the second of two groups")

    add = parser.add_argument_group("the mean, without assuming log-normality").add_argument
    add("--empirical-likelihood", action="store_true")
    add("--normal-prior", type=float, nargs=2, metavar=("MEAN", "SD"), help="its prior (default: flat)")
    add("--closed-form", action="store_true", help="Vexler, Zou and Hutson's large-sample approximation")

    add = parser.add_argument_group("reading, where detection goes wrong").add_argument
    add("--sheet", type=_name_or_number, help="a name, or a number from 1")
    add("--delimiter", metavar="CHARACTER")
    add("--decimal", choices=(".", ","), metavar="MARK")
    add("--thousands", metavar="MARK")
    add("--encoding")
    add("--header-row", type=int, metavar="N")
    add("--missing-value", dest="missing_values", action="append", metavar="CODE", help="may be repeated")


def _name_or_number(text: str) -> str | int:
    return int(text) if text.isdecimal() and text == str(int(text)) else text


def lognormal(options: argparse.Namespace) -> None:
    method = _method(options)
    estimator = _estimator(method, options)
    groups = _read_groups(options)
    if options.compare:
        _answer(_comparisons(groups, method, options), options)
    else:
        _answer({name: (one.height, partial(_apply, one, estimator, options)) for name, one in groups.items()}, options)


def _method(options: argparse.Namespace) -> Method:
    """What turns a sample into a posterior. Options that do not go together are refused before any reading."""
    check_interval(options.confidence, options.interval)
    _refuse_if(options.compare and not options.by, "--compare needs --by, to tell the samples apart")
    _refuse_if(options.baseline is not None and not options.compare, "--baseline needs --compare")
    _refuse_if(options.compare and options.bias_corrected, "the bias correction is for one sample, not for --compare")
    _refuse_if(options.by == options.value, "--by and --value name the same column")
    _refuse_if(
        options.loss == "relative" and (options.empirical_likelihood or options.compare == "difference"),
        "--loss relative needs a quantity that is always positive",
    )
    if options.empirical_likelihood:
        return _empirical_method(options)
    _refuse_if(options.normal_prior, "--normal-prior needs --empirical-likelihood")
    _refuse_if(options.closed_form, "--closed-form needs --empirical-likelihood")
    from saepipe.lognormal.single import check_options, fit

    choices = {name: getattr(options, name) for name in ("target", *_MODEL)}
    choices["location"] = options.location_prior and inference.LocationPrior(*options.location_prior)
    check_options(**choices)
    return partial(fit, **choices)


def _empirical_method(options: argparse.Namespace) -> Method:
    from saepipe.lognormal.empirical import fit_empirical, normal_log_prior

    _refuse_if(options.target != "mean", "--empirical-likelihood is for --target mean")
    _refuse_beside("--empirical-likelihood", options)
    return partial(fit_empirical, log_prior=options.normal_prior and normal_log_prior(*options.normal_prior))


def _estimator(method: Method, options: argparse.Namespace) -> Estimator:
    limits = {"confidence": options.confidence, "interval": options.interval}
    if options.estimator:
        _refuse_if(options.target != "variance", "--estimator is for --target variance")
        _refuse_beside("--estimator", options, "loss")
        return partial(inference.zellner_variance, kind=options.estimator, **limits)
    if options.closed_form:
        return partial(inference.expand_empirical, normal_prior=options.normal_prior, **limits)
    return lambda values: method(values).summary(loss=options.loss, **limits)


def _refuse_beside(flag: str, options: argparse.Namespace, *others: str) -> None:
    for name in (*_MODEL, "location_prior", "compare", *others):
        value = getattr(options, name)
        _refuse_if(value is not None and value is not False, f"--{name.replace('_', '-')} does not go with {flag}")


def _refuse_if(condition: object, message: str) -> None:
    if condition:
        raise InputError(message)


def _read_groups(options: argparse.Namespace) -> dict[str, "pl.DataFrame"]:
    """Each group's `row` numbers and `value`s, in the groups' natural order."""
    import polars as pl

    from saepipe.config.loading import parse
    from saepipe.config.sections import TableFile
    from saepipe.tables import codes, read_table

    keys = {name: value for name in _READING if (value := getattr(options, name)) is not None}
    file = parse(TableFile, {"path": options.file, **keys})
    read = read_table(file, [options.by] if options.by else [], numeric=[options.value])
    group = read[options.by] if options.by else pl.lit(_WHOLE)
    table = read[options.value].to_frame("value").with_columns(group=group).with_row_index("row", offset=1)
    values = table["value"].drop_nulls()
    ends_in_total = len(values) > 5 and abs(2 * values[-1] - values.sum()) < 1e-6 * values[-1]
    _refuse_if(ends_in_total, f"{options.file}, column '{options.value}': the last row seems to be a total. Remove it")

    unlabelled = table.filter(pl.col("group").is_null())
    _refuse_if(
        unlabelled.height and (options.missing == "error" or unlabelled.height == table.height),
        f"{options.file}, column '{options.by}': no group in {_rows(unlabelled)}. Correct that, or use --missing drop",
    )
    parts = {str(key[0]): part for key, part in table.drop_nulls("group").partition_by("group", as_dict=True).items()}
    if options.missing == "drop":
        parts = {name: part.drop_nulls() for name, part in parts.items()}
        if dropped := table.height - table.drop_nulls().height:
            print(f"warning: rows left out for a missing value or group: {dropped:,}", file=sys.stderr)
    return {name: parts[name] for name in sorted(parts, key=codes.natural)}


def _apply(group: "pl.DataFrame", method: Callable[["Floats"], Result], options: argparse.Namespace) -> Result:
    values = group["value"]
    if values.null_count():
        raise InputError(f"no value in {_rows(group.filter(values.is_null()))}. Correct that, or use --missing drop")
    try:
        return method(values.to_numpy())
    except InputError as error:
        refused = group.filter(values < 0 if options.zeros or (values < 0).any() else values == 0)
        if options.empirical_likelihood or refused.is_empty():
            raise
        raise InputError(f"{error}. See {_rows(refused)}") from None


def _comparisons(
    groups: Mapping[str, "pl.DataFrame"], method: Method, options: argparse.Namespace
) -> dict[str, Question]:
    source, names = f"{options.file}, column '{options.by}'", list(groups)
    _refuse_if(len(names) < 2, f"{source}: --compare needs two groups, and there is one")
    _refuse_if(options.baseline is None and len(names) > 2, f"{source} has {len(names)} groups; name one as --baseline")
    baseline = names[1] if options.baseline is None else options.baseline
    _refuse_if(baseline not in groups, f"{source} has no group '{baseline}'; it has {listed(names)}")
    try:
        base = _apply(groups[baseline], method, options)
    except InputError as error:
        raise InputError(f"{options.file}, column '{options.value}', baseline '{baseline}': {error}") from None
    sign, contrast = ("/", inference.ratio) if options.compare == "ratio" else ("-", inference.difference)

    def compared(group: "pl.DataFrame") -> "Estimate":
        posterior = contrast(_apply(group, method, options), base)
        return posterior.summary(options.confidence, options.interval, options.loss)

    return {
        f"{name} {sign} {baseline}": (group.height + base.n, partial(compared, group))
        for name, group in groups.items()
        if name != baseline
    }


def _answer(questions: Mapping[str, Question], options: argparse.Namespace) -> None:
    """A group that is refused has an empty row and a warning, unless all are refused."""
    import polars as pl

    from saepipe.spreadsheets import spreadsheet_csv

    source, figures = f"{options.file}, column '{options.value}'", ("estimate", "sd", "lower", "upper")
    rows, faults, notes = [], [], dict[str, list[str]]()
    for group, (n, estimate) in questions.items():
        rows.append({"group": group, "n": str(n)})
        try:
            answer = estimate()
        except InputError as error:
            faults.append(f"{source}, group '{group}': {error}" if options.by else f"{source}: {error}")
            continue
        rows[-1] |= {name: f"{value:.9g}" for name in figures if (value := getattr(answer, name)) is not None}
        for note in answer.notes:
            notes.setdefault(note, []).append(group)
    if len(faults) == len(questions):
        raise InputError(*faults)
    table = pl.DataFrame(rows, dict.fromkeys(("group", "n", *figures), pl.String))
    print(spreadsheet_csv(table).decode(), end="", flush=True)
    for fault in faults:
        print(f"warning: {fault}", file=sys.stderr)
    for note, names in notes.items():
        scope = "" if len(names) == len(questions) else f"for {listed(names)}, "
        print(f"note: {scope}{note}", file=sys.stderr)


def _rows(table: "pl.DataFrame") -> str:
    return f"data row{'s' * (table.height > 1)} {listed(table['row'].to_list())}"

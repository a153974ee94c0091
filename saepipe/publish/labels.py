"""The words and number formats that every output for people shares."""

import re
from collections.abc import Container, Iterable, Sequence

from saepipe.catalogue.indicators import DEPRIVATIONS, OUTCOMES, indicator_kind
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.catalogue.notices import Code
from saepipe.wording import Numeral, amount, listed, phrase

# A key of the config, such as model.size or [area_model], or a command.
_FOR_THE_ANALYST = re.compile(
    r"\b[a-z_]{4,}\.(?!(?:csv|dta|sav|parquet|xlsx|geojson|json|shp|gpkg|rds)\b)[a-z_]{2,}\b"
    r"|\[(?!survey|census)[a-z_]+\]|\bsaepipe [a-z]+"
)
FLAG_TITLES = {
    "ok": phrase("Reliable"),
    "caution": phrase("Caution"),
    "suppress": phrase("Suppressed"),
    "withheld": phrase("Withheld"),
}


def indicator_title(
    indicator: str, line: str | None = None, category: str | None = None, config: Container[str] = ()
) -> str:
    """For example "Poverty rate, line 6,000". A user's own indicator keeps its function's name."""
    kind = indicator_kind(indicator, config)
    title = kind.title
    title = phrase("{name}: {value}", name=title, value=category) if category else title
    if line and kind in OUTCOMES[DEPRIVATIONS].kinds:
        return phrase("{indicator}, cutoff {cutoff}", indicator=title, cutoff=Numeral(line))
    return phrase("{indicator}, line {line}", indicator=title, line=line_title(line)) if line else title


def definitions(indicators: Iterable[str]) -> list[str]:
    kinds = map(indicator_kind, dict.fromkeys(indicators))
    return [phrase("{name}: {meaning}.", name=kind.title, meaning=kind.meaning) for kind in kinds]


def line_title(line: str) -> str:
    """A poverty line is a number or a column's name."""
    try:
        return amount(float(line))
    except ValueError:
        return line


def method_title(method: str) -> str:
    return ROW_METHODS[method].title


def warning_title(code: str) -> str:
    return Code(code).heading if code in set(Code) else code.replace("-", " ").capitalize()


def finding_and_advice(message: str) -> tuple[str, str]:
    """A warning's sentences that any reader can follow, and those that name settings or commands."""
    sentences = re.split(r"(?<=[.?!]) +(?=\S)", message.replace("`", ""))
    finding, advice = ([one for one in sentences if bool(_FOR_THE_ANALYST.search(one)) is own] for own in (False, True))
    return " ".join(finding), " ".join(advice)


def gravest_first(warnings: Iterable[dict[str, str]]) -> list[dict[str, str]]:
    ranks = {code.value: rank for rank, code in enumerate(Code)}
    return sorted(warnings, key=lambda warning: ranks.get(warning["code"], len(ranks)))


def some(items: Sequence[str], most: int = 10) -> str:
    return listed(map(repr, items[:most]), len(items), most)

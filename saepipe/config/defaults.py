"""The defaults that depend on other keys. They are filled in before any key is checked."""

import re
from collections.abc import Iterable
from typing import Any, get_args

from saepipe.catalogue.indicators import AMOUNT, DEPRIVATIONS, OUTCOMES, RATIO
from saepipe.catalogue.methods import COMPOSITE, DEFAULT_METHODS, DEFAULT_WITHOUT_CENSUS, DIRECT, MethodKind
from saepipe.config.sections import CELL, GRID, METHODS_FOR_PLACES, PLACES, PUBLISHED, Publishable, SurveyFile

Keys = dict[str, Any]


def _filled(keys: Keys, **defaults: Keys) -> Keys:
    """With these sections' `defaults`. What is no section stays, to be refused."""
    return keys | {name: own | given for name, own in defaults.items() if isinstance(given := keys.get(name, {}), dict)}


def _with_methods(keys: Keys, kinds: Iterable[MethodKind]) -> Keys:
    return _filled(keys, estimate={"methods": [kind.name for kind in kinds]})


def of_tables(keys: Keys) -> Keys:
    if "census" in keys:
        is_inexact = isinstance(survey := keys.get("survey"), dict) and any(map(survey.get, SurveyFile.INEXACT))
        return _with_methods(keys, (kind for kind in DEFAULT_METHODS if kind.takes_imputations)) if is_inexact else keys
    if keys.keys() & set(PLACES):
        return of_places(keys)
    return _of_direct(_with_methods(keys, (one for one in DEFAULT_WITHOUT_CENSUS if one.is_direct or "areas" in keys)))


def of_places(keys: Keys) -> Keys:
    """The survey has the table's covariates, so they cannot drift. But a displaced cluster has another cell's."""
    keys = _with_methods(keys, METHODS_FOR_PLACES)
    if GRID in keys:
        return _filled(keys, model={"subarea": CELL})
    return _filled(keys, composite={"census_drift": False})


def _of_direct(keys: Keys) -> Keys:
    """`[direct]` says what is estimated, so the formula's response and the indicator need not be written again."""
    if not isinstance(direct := keys.get(PUBLISHED), dict) or "model" not in keys:
        return keys
    column = str(direct.get("estimate")).replace("`", "").replace("~", "")
    response = column if re.fullmatch(r"[A-Za-z]\w*", column) else f"`{column}`"
    is_known = direct.get("indicator") in get_args(Publishable)
    indicators = {"indicators": [direct["indicator"]]} if is_known else {}
    return _filled(keys, model={"formula": f"{response} ~ 1"}, estimate=indicators)


def of_outcome(keys: Keys) -> Keys:
    if not isinstance(model := keys.get("model"), dict):
        return keys
    outcome = model.get("outcome", DEPRIVATIONS if DEPRIVATIONS in keys else AMOUNT)
    if outcome not in tuple(OUTCOMES):
        return keys
    indicators = [kind.name for kind in OUTCOMES[outcome].defaults if kind is not RATIO or keys.get("ratios")]
    keys = _filled(keys, model={"outcome": outcome}, estimate={"indicators": indicators})
    return _with_methods(keys, (DIRECT, COMPOSITE))

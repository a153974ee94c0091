"""Finds replicate weights and implicates, and hides them from the other guesses."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from saepipe.arrays import Floats
from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting.profiling import Guess, Profile
from saepipe.tables.drafting.writing import Draft, toml
from saepipe.tables.plausibility import releases as signs

_REPLICATE = re.compile(r"rep|brr|jk|jack|boot|bsw|^rw", re.IGNORECASE)
_FEWEST_REPLICATES, _FEWEST_ROWS = 4, 20


class Release(NamedTuple):
    replicates: dict[str, tuple[str, str | None]]  # by their weight: a pattern, and their type if they show it
    implicate: str | None


def set_aside(profile: Profile) -> Release:
    return Release(_replicates(profile), _implicate(profile))


def write_replicates(draft: Draft, release: Release, weight: Guess) -> None:
    pattern, kind = release.replicates.get(weight.name or "", next(iter(release.replicates.values())))
    if weight.name not in release.replicates or (weight.doubt and len(release.replicates) > 1):
        draft.ask("replicate_weights", "the replicate weights", "they must be those of the weight above")
        for name, (pattern, _) in release.replicates.items():
            draft.suggest("replicate_weights", pattern, f"of {toml(name)}")
    else:
        draft.set("replicate_weights", pattern, "CONFIRM: they give the variances")
    if kind:
        draft.set("replicate_type", kind, "CONFIRM in the survey's guide: it fits how much these weights vary")
    else:
        draft.ask("replicate_type", "how the replicates were made", "the weights do not show it")
        draft.suggest("replicate_type", "fay", "with the key fay")
        draft.suggest("replicate_type", "jkn", "with the key replicate_scales")


def _replicates(profile: Profile) -> dict[str, tuple[str, str | None]]:
    """They are columns whose names differ in a last number."""
    series, found = defaultdict(list), {}
    for name in profile.numeric:
        if numbered := re.fullmatch(r"(.*\D)\d+", name):
            series[numbered[1]].append(name)
    for stem, names in series.items():
        if len(names) < _FEWEST_REPLICATES or not (_REPLICATE.search(stem) or profile.says(terms.WEIGHT, names[0])):
            continue
        values = np.column_stack([profile.values(name).fill_null(0) for name in names])
        others = {name: profile.values(name).fill_null(0).to_numpy() for name in profile.numeric if name not in names}
        centre = values.mean(axis=1)
        weight = min(others, key=lambda name: np.abs(others[name] - centre).sum(), default=None)
        if weight and (counts := others[weight] > 0).any():
            factors = values[counts] / others[weight][counts, None]
            if signs.vary_around_one(factors):
                found[weight] = f"{stem}[0-9]*", _kind(factors)
                profile.leave_out(names)
    return found


def _kind(factors: Floats) -> str | None:
    """Each type moves the weights by its own amount. Fay's method with 0.5 has the variances of "sdr"."""
    count, squares, dropped = factors.shape[1], signs.squared_moves(factors), np.mean(factors == 0)
    if 0.18 < squares / count < 0.36 and dropped < 0.05:
        return "sdr"
    if 0.7 < squares / count < 1.4 and dropped > 0.2:
        return "brr" if np.mean((factors == 0) | (np.abs(factors - 2) < 0.5)) > 0.95 and count % 4 == 0 else "bootstrap"
    is_jackknife = np.allclose(np.median(factors, axis=0), count / (count - 1), atol=0.5 / count)
    return "jk1" if is_jackknife and (np.count_nonzero(factors == 0, axis=1) == 1).all() else None


def _implicate(profile: Profile) -> str | None:
    """A column whose values have equally many rows, and either its name or mostly the same amounts."""
    few = [name for name in profile.names if 2 <= profile.distinct(name) <= signs.MOST_IMPLICATES]
    even = [name for name in few if profile.codes(name).unique_counts().n_unique() == 1]
    for name in sorted(even, key=lambda name: not signs.IMPLICATE.fullmatch(name)):
        if profile.height < _FEWEST_ROWS * profile.distinct(name):
            continue
        copy, amounts = profile.codes(name), filter(profile.is_amount, profile.numeric)
        rows = (pl.DataFrame({"cell": 0, "copy": copy, "y": profile.values(amount)}) for amount in amounts)
        is_period = profile.says(terms.PERIOD, name)
        if signs.IMPLICATE.fullmatch(name) or (not is_period and any(signs.are_implicates(one, name) for one in rows)):
            profile.leave_out([name])
            profile.keep(profile.rows.filter(copy == copy[0]))
            return name
    return None

"""Compact shards of the sorted census: raw columns in their narrowest types, expanded on loading."""

import pickle
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saepipe.inputs import Block, Floats, Inputs, Shard
from saepipe.schemas.rows import code, number
from saepipe.tables.census.spill import Arrays, open_private
from saepipe.tables.formula.design import Design


def narrowest(values: NDArray[Any]) -> NDArray[Any]:
    """The same finite values, exactly, in the smallest type that holds them."""
    if values.itemsize == 1 or not len(values):
        return values
    with np.errstate(all="ignore"):
        for kind in (np.int8, np.int16, np.int32, np.float32):
            is_promising = np.dtype(kind).itemsize < values.itemsize and (values[:64].astype(kind) == values[:64]).all()
            if is_promising and ((narrow := values.astype(kind)) == values).all():
                return narrow
    return values


@dataclass(frozen=True)
class Recipe:
    """How raw columns become a `Block`. Columns go by their names in the config."""

    design: Design
    numbers: tuple[str, ...]
    categories: tuple[str, ...]
    size: str | None
    weight: str | None
    lines: tuple[str, ...]
    count: str | None = None

    def block(self, rows: int, arrays: Arrays) -> Block:
        def floats(name: str) -> Floats:
            return arrays[number(name)].astype(np.float64)

        numbers = {name: arrays[number(name)] for name in self.numbers}
        return Block(
            x=self.design.matrix(rows, numbers, {name: arrays[code(name)] for name in self.categories}),
            size=floats(self.size) if self.size else None,
            weight=floats(self.weight) if self.weight else None,
            lines={name: floats(name) for name in self.lines},
            count=floats(self.count) if self.count else None,
        )


@dataclass(frozen=True)
class PackedShard(Shard):
    recipe: Recipe
    arrays: Arrays = field(repr=False)  # they are confidential

    def load(self) -> Block:
        return self.recipe.block(self.rows, self.arrays)

    def save(self, folder: Path, place: int) -> "FileShard":
        path = folder / f"shard-{place:06d}.bin"
        with open_private(path, "wb") as stream:
            pickle.dump(self.arrays, stream, protocol=5)
        return FileShard(self.start, self.rows, self.recipe, path)


@dataclass(frozen=True)
class FileShard(Shard):
    recipe: Recipe
    path: Path

    def load(self) -> Block:
        return self.detached().load()

    def detached(self) -> PackedShard:
        with self.path.open("rb") as stream:
            return PackedShard(self.start, self.rows, self.recipe, pickle.load(stream))


def relocate(inputs: Inputs, folder: Path) -> Inputs:
    """The same inputs, after their shard files have been moved to `folder`."""
    if inputs.census is None:
        return inputs
    shards = tuple(
        replace(shard, path=folder / shard.path.name) if isinstance(shard, FileShard) else shard
        for shard in inputs.population.shards
    )
    return replace(inputs, census=replace(inputs.population, shards=shards))

"""Moved to `saepipe.arrays`."""

from saepipe.arrays import GroupSums, combine, concatenate, ratio, repeat, slices, take

__all__ = ["GroupSums", "combine", "concatenate", "ratio", "repeat", "slices", "take"]

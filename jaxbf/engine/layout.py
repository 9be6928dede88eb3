"""How a study's trials are dealt into kernel calls of a given capacity."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxbf.runtime import schedule, tiles

_CALL_IN_TRIALS = {"cpu": 4, "gpu": 2**15}
"""Roughly what a call costs, whatever its size: Python's work on a CPU, and launches on a GPU."""


class Layout(NamedTuple):
    """What each device gets in a call: `spans` runs of trials, each padded to `length`."""

    length: int
    spans: int = 1
    shared: bool = False
    """Whether a call's spans may belong to different points."""
    tile: int = 0
    """If its programs are `fused` into one, how many trials go through that at once."""

    @property
    def trials(self) -> int:
        """On one device, padding included."""
        return self.spans * self.length


def cheapest(
    alone: Layout, most: int, trials: int, groups: Sequence[int], threads: int, devices: int
) -> Layout:
    """A layout of at most `most` trials in which points share calls, if one beats `alone`.

    `groups` counts the points of each shape. One layout serves them all, padded where it must be,
    since a method's program serves several scenarios only at one size. Each of the `threads`
    drives so many `devices`.
    """

    def cost(layout: Layout) -> int:
        if layout.shared:
            calls = sum(math.ceil(points / (layout.spans * devices)) for points in groups)
        else:
            calls = sum(groups) * math.ceil(trials / (layout.length * devices))
        return math.ceil(calls / threads) * (_CALL_IN_TRIALS[schedule.current()] + layout.trials)

    counts = range(1, min(most // trials, max(groups)) + 1)
    shared = [Layout(trials, spans, shared=True) for spans in counts if spans * devices > 1]
    return min([alone, *shared], key=cost)


def by_point(trials: int, most: int, devices: int) -> Layout:
    """Calls of one point each, with as little padding as can be."""
    return Layout(tiles.even(trials, most, devices))

"""Which points of a sweep have the same programs, and the numbers in which they differ."""

import functools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import jax
import numpy as np

from jaxbf.study.description import Point, Study

SCENARIO = "the scenario"
"""Stands beside the methods' labels, none of which has a space."""

Swept = dict[int, Any]
"""Some settings' leaves by their number, each with a value for every span of a call."""


def varied(settings: Any, values: Swept) -> Any:
    """The settings with these leaves replaced."""
    leaves, structure = jax.tree.flatten(settings)
    return jax.tree.unflatten(structure, [values.get(n, leaf) for n, leaf in enumerate(leaves)])


class Sweep:
    """A study's points in groups. Those of a group can share a kernel call."""

    def __init__(self, study: Study) -> None:
        numbers: dict[Hashable, int] = {}
        self._parts = [_parts(point, numbers) for point in study.points]
        self.groups = [
            numbers.setdefault(tuple(program for program, _ in parts.values()), len(numbers))
            for parts in self._parts
        ]
        """For each point, a number that only its group has. They rise with the first points."""
        self.group_sizes = list(Counter(self.groups).values())

    def swept(self, points: Iterable[int]) -> dict[str, Swept]:
        """By label, the values at these points of one group of each leaf that the sweep moves."""
        parts = [self._parts[point] for point in points]
        return {
            label: {
                number: np.array([each[label][1][number] for each in parts])
                for number in self._moved[program]
            }
            for label, (program, _) in parts[0].items()
        }

    @functools.cached_property
    def _moved(self) -> dict[int, set[int]]:
        """By program, not by label or group, so that each is still compiled only once."""
        moved: dict[int, set[int]] = defaultdict(set)
        firsts: dict[tuple[int, str], list[Any]] = {}
        for group, parts in zip(self.groups, self._parts, strict=True):
            for label, (program, leaves) in parts.items():
                pairs = enumerate(
                    zip(leaves, firsts.setdefault((group, label), leaves), strict=True)
                )
                moved[program].update(n for n, pair in pairs if not np.array_equal(*pair))
        return moved


def _parts(point: Point, numbers: dict[Hashable, int]) -> dict[str, tuple[int, list[Any]]]:
    """By label, a number for the program, and the leaves that it is given."""

    def part(settings: Any, *kernel: Hashable) -> tuple[int, list[Any]]:
        leaves, structure = jax.tree.flatten(settings)
        types = tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)
        return numbers.setdefault((structure, types, *kernel), len(numbers)), leaves

    tasks = point.tasks.items()
    methods = {label: part(task.options, task.solver, point.precision) for label, task in tasks}
    return {SCENARIO: part(point.scenario), **methods}

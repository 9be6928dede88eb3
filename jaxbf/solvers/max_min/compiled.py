"""How the max-min methods call their compiled kernels, in native/solvers/max_min/."""

import math
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from jaxbf.runtime.twins import COUNT, Launch, Shapes, stopping
from jaxbf.solvers.max_min import auto, sdr
from jaxbf.solvers.max_min.certificate import BoundOptions, Relaxation
from jaxbf.solvers.max_min.kernel import MaxMinBound

_MOST_ENTRIES_OF_STARTS = 2**16
"""A kernel holds every start of a vector of trials at once."""


def relaxation(form: int) -> Callable[..., Launch]:
    """The relaxation of Form 1 or 2 by the interior-point method, as a study's methods share it."""

    def launch(options: BoundOptions, channels: Any, active: Any) -> Launch:
        shapes, (users, size) = Shapes.like(channels), channels.shape
        parts = shapes.real(), shapes.real(users), shapes.real(size), shapes.complex(size, size)
        operands = {"channels": channels, "active": active, **_relaxing(options, channels, form)}
        results = Relaxation(*parts, COUNT, COUNT, COUNT, COUNT)
        return Launch("max_min.relaxation", operands, results, max(users, size))

    return launch


def bound(options: BoundOptions, channels: Any, active: Any = None, relaxed: Any = None) -> Launch:
    """The bound by the interior-point method."""
    shapes, (users, size) = Shapes.like(channels), channels.shape
    parts = shapes.real(), COUNT, shapes.real(users), shapes.complex(size, size)
    operands = {"channels": channels, "active": active, "relaxed": relaxed}
    operands |= _relaxing(options, channels, form=1)
    results = MaxMinBound(*parts, COUNT, COUNT, COUNT)
    return Launch("max_min.bound", operands, results, max(users, size))


def _relaxing(options: BoundOptions, channels: Any, form: int) -> dict[str, Any]:
    return {"bound": stopping(options, channels), "form": form}


def _beam(
    kernel: str,
    settings: Callable[[Any, Any], dict[str, Any]],
    order: Callable[[int, int], float] = max,
) -> Callable[..., Launch]:
    """A method with the further operands `settings(options, channels)`.

    `order(users, antennas)` is that of its largest matrix.
    """

    def launch(
        options: Any,
        channels: Any,
        key: Any,
        active: Any = None,
        initial_weights: Any = None,
        relaxed: Any = None,
    ) -> Launch:
        trial = {"channels": channels, "key": key, "active": active, "relaxed": relaxed}
        operands = trial | {"initial_weights": initial_weights} | settings(options, channels)
        users, size = channels.shape
        fits = operands.get("starts", 1) * max(users, size) <= _MOST_ENTRIES_OF_STARTS
        largest = order(users, size) if fits else math.inf
        return Launch(f"max_min.{kernel}", operands, Shapes.like(channels).solution(size), largest)

    return launch


def _phase_settings(options: Any, _: Any) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("starts", "delta", "max_iterations")}


def _auto_settings(options: Any, channels: Any) -> dict[str, Any]:
    starts = {"starts": auto.count_starts(options, channels.shape[0])}
    return _phase_settings(options, channels) | starts | _relaxing(BoundOptions(), channels, form=1)


def _admm_settings(options: Any, channels: Any) -> dict[str, Any]:
    return {"starts": options.starts, "penalty": options.penalty, **stopping(options, channels)}


def rounded_relaxation(form: int) -> Callable[..., Launch]:
    """The relaxation of Form 1 or 2, with randomisation."""

    def settings(options: Any, channels: Any) -> dict[str, Any]:
        procedures = np.array([get_args(sdr.Procedure).index(name) for name in options.procedures])
        drawing = {"randomizations": options.randomizations, "procedures": procedures}
        return drawing | _relaxing(options, channels, form)

    return _beam("sdr", settings)


def _phase_order(users: int, antennas: int) -> float:
    """Only the binding users enter its systems, and only the channels have every antenna."""
    return max(min(users, 2 * antennas), math.sqrt(users * antennas))


by_phase = _beam("phase", _phase_settings, _phase_order)
by_auto = _beam("auto", _auto_settings)
by_admm = _beam("admm", _admm_settings)

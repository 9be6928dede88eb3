"""Which number of a method `tune` varies, and a point's SINRs and their slopes as it does."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbf.core.errors import InputError, unknown
from jaxbf.core.settings import TRACED, Settings
from jaxbf.core.solution import has_failed
from jaxbf.engine import kernels
from jaxbf.families.family import Solver
from jaxbf.families.receive.rules import Radius
from jaxbf.numerics import random
from jaxbf.runtime import workers
from jaxbf.runtime.batching import cast_settings
from jaxbf.runtime.blocks import map_blocks
from jaxbf.study.description import Point, Study, Task

_USUAL = ("radius", "scale", "loading")
"""The options that are tuned unless another is named, in order of preference."""
_DOUBLE = kernels.REAL_TYPES["double"]


class Knob(NamedTuple):
    """One number in a method's options."""

    task: Task
    path: tuple[str, ...]

    @property
    def start(self) -> float:
        """The study's own value."""
        return float(operator.attrgetter(".".join(self.path))(self.task.options))


def find_knob(point: Point, label: str, option: str | None) -> Knob:
    """The named option, or else the first usual one. A rule stands for its only multiple."""
    task = point.tasks[label]
    if task.solver.on_host:
        raise InputError(f"{label} runs in CVXPY, which has no gradients. Tune a fast method.")
    if option is None and (option := usual_option(task)) is None:
        raise InputError(f"{label} has no radius, scale or loading. Name an option to tune.")
    if option.partition(".")[0] == "radius" and getattr(task.options, "radius", 0) is None:
        radius = Radius(fixed=_scenario_radius(point, label))
        task = task._replace(options=task.options.model_copy(update={"radius": radius}))
    numbers = _numbers(task.options)
    matches = [name for name in numbers if name == option or name.startswith(f"{option}.")]
    if len(matches) > 1:
        raise InputError(f"{label} has {' and '.join(matches)}. Name one as the option to tune.")
    if not matches:
        raise InputError(f"In [methods.{label}]: {unknown('option to tune', option, numbers)}")
    knob = Knob(task, tuple(matches[0].split(".")))
    if knob.start < 0:
        raise InputError(f"{label} has a negative {option}. Only positive values can be tuned.")
    return knob


def usual_option(task: Task) -> str | None:
    """The method's radius, ellipsoid scale or loading, if it has one."""
    return next((name for name in _USUAL if name in vars(task.options)), None)


def _scenario_radius(point: Point, label: str) -> float:
    known = point.scenario.uncertainty  # type: ignore[attr-defined]
    several = point.tasks[label].method.startswith("multi_ball")
    radii = np.unique(known.balls.radii if several else known.radius)
    if len(radii) > 1:
        raise InputError(f"The balls' radii differ. Give [methods.{label}] one radius to tune.")
    return float(radii[0])


def _numbers(options: Settings) -> list[str]:
    """The dotted names of the real numbers that a kernel takes as arguments."""
    names = []
    for name, value in options:
        if TRACED in type(options).model_fields[name].metadata:
            inner = _numbers(value) if isinstance(value, Settings) else []
            names += [name] if isinstance(value, float) else [f"{name}.{each}" for each in inner]
    return names


def _turned(options: Settings, path: tuple[str, ...], value: Any) -> Settings:
    first, *rest = path
    inner = _turned(getattr(options, first), tuple(rest), value) if rest else value
    return options.model_copy(update={first: inner})


class Outcome(NamedTuple):
    """Each trial at one value. One that failed has no beam, so both its numbers are zero."""

    sinr: np.ndarray
    slope: np.ndarray
    """Of the SINR, against the value's natural logarithm."""
    failed: np.ndarray


def trials_of(study: Study, point: Point, knob: Knob, trials: range) -> Callable[[float], Outcome]:
    """Draw these trials once, and give the function that solves them at a value."""
    with jax.enable_x64(True):
        numbers = np.arange(trials.start, trials.stop, dtype=np.uint32)
        drawing = kernels.drawing(study, point, kernels.scenario_keys(study, numbers))
        shapes = jax.tree.leaves(drawing.trace().out_info)
        needed = sum(math.prod(shape.shape) * shape.dtype.itemsize for shape in shapes)
        if 2 * needed > workers.memory(workers.local_devices()[0]):
            raise InputError(f"Tuning would hold {needed / 1e9:.3g} GB of draws. Use fewer trials.")
        given = {
            "draw": map_blocks(*drawing)[0],
            "key": kernels.method_keys(study, knob.task, numbers),
        }
    kernel = _sinr_and_slope(knob.task.solver, knob.path)

    def solve(value: float) -> Outcome:
        with jax.enable_x64(True):
            options = cast_settings(_turned(knob.task.options, knob.path, value), _DOUBLE)
            return Outcome(*map(np.asarray, map_blocks(kernel, options, given)))

    return solve


@functools.cache
def _sinr_and_slope(solver: Solver, path: tuple[str, ...]) -> Callable:
    @solver.guarded
    def kernel(options: Settings, draw: Any, key: Array) -> tuple[Array, Array, Array]:
        def sinr(value: Array) -> tuple[Array, Array]:
            answer = solver.solve(_turned(options, path, value), draw, random.from_words(key))
            return 10 ** (solver.score(draw, answer)["sinr_db"] / 10), answer.status

        value: Any = functools.reduce(getattr, path, options)
        found, slope, status = jax.jvp(sinr, (value,), (value,), has_aux=True)
        failed = has_failed(status) | jnp.isnan(found)
        return jnp.where(failed, 0, found), jnp.where(jnp.isnan(slope) | failed, 0, slope), failed

    return lambda options, draw, key: kernel(options, draw, key)

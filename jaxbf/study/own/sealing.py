"""Names each of a study's functions after the program that it traces to.

A program holds the helpers, globals and arrays that the function uses, which its source does not.
So results are never extended by a function that computes something else.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxbf.numerics import random
from jaxbf.runtime import naming, schedule
from jaxbf.runtime.batching import cast_settings
from jaxbf.study.model import Point, Study, Task
from jaxbf.study.own import methods, scenarios
from jaxbf.study.own.function import FINGERPRINT, PREFIX, Function, short_name


def sealed(study: Study) -> Study:
    """Trace every function, which also refuses a faulty one before any work, and rename it."""
    family, every = study.family.name, [*study.points, *study.unscanned]
    if not any(isinstance(name, Function) for point in every for name in _names(point)):
        return study
    every = [point._replace(scenario=study.family.own.in_full(point.scenario)) for point in every]
    programs = defaultdict(list)
    # One schedule names a function everywhere, so that a run may be resumed on another device.
    with jax.enable_x64(True), schedule.building_for("cpu"):
        for point in {_shapes(point): point for point in every}.values():
            for function, program in _programs(point):
                programs[function].append(program)

    def final(function: Function, *family: str) -> Function:
        text = "".join(dict.fromkeys(programs[function]))
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        name = f"{PREFIX}{':'.join([*family, short_name(function)])}{FINGERPRINT}{digest}"
        return Function.of(function.call, name, uses_lapack="@lapack_" in text)

    names = {f: final(f, family) if f == every[0].kind else final(f) for f in programs}

    def renamed(point: Point) -> Point:
        tasks = dict(point.tasks)
        for label, task in tasks.items():
            if isinstance(task.method, Function):
                solver = methods.solver(family, name := names[task.method])
                tasks[label] = Task(name, solver, _as(solver.options, task.options), task.score)
        if isinstance(point.kind, Function):
            kind = names[point.kind]
            point = point._replace(kind=kind, scenario=_as(scenarios.model(kind), point.scenario))
        return point._replace(tasks=tasks)

    every, count = list(map(renamed, every)), len(study.points)
    return study._replace(points=every[:count], unscanned=tuple(every[count:]))


def _names(point: Point) -> list[str]:
    return [point.kind, *(task.method for task in point.tasks.values())]


def _as(model: Any, settings: Any) -> Any:
    return model.model_construct(**dict(settings))


def _shapes(point: Point) -> Any:
    own = [task.options for task in point.tasks.values() if isinstance(task.method, Function)]
    leaves, structure = jax.tree.flatten([point.scenario, *own])
    return structure, tuple(map(np.shape, leaves))


def _programs(point: Point) -> Iterator[tuple[Function, str]]:
    def traced(kernel: Any, settings: Any, *given: Any) -> Any:
        # A new lambda has no cached trace, which might date from before a global was changed.
        fresh = jax.jit(lambda words, *rest: kernel(*rest, random.from_words(words)))
        return fresh.trace(random.key_words(0), cast_settings(settings, np.dtype("f8")), *given)

    def text(program: Any) -> str:
        code = program.lower(lowering_platforms=("cpu",)).as_text()
        return code + "".join(naming.of_constants(program.jaxpr))

    drawing = traced(lambda scenario, key: scenario.draw(key), point.scenario)
    if isinstance(point.kind, Function):
        yield point.kind, text(drawing)
    for task in point.tasks.values():
        if isinstance(task.method, Function):
            yield task.method, text(traced(task.solver.solve, task.options, drawing.out_info))

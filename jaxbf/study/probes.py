"""Small studies that between them run every batched solver, to test an install or a device."""

from collections.abc import Iterator
from typing import Any

from jaxbf.study import description
from jaxbf.study.description import Study

_SCENARIOS: dict[str, dict[str, Any]] = {
    "max-min": {"kind": "rayleigh"},
}


def studies(**header: Any) -> Iterator[Study]:
    """A study for each family, with the fallback off. Each solver of a bound is a sweep point."""
    for family in description.FAMILIES:
        methods, bounds = (
            [name for name, solver in table.items() if not solver.on_host]
            for table in (family.methods, family.bounds)
        )
        bounds = [name for name in bounds if name != "auto"]
        yield description.load(
            {
                "scenario": _SCENARIOS[family.name],
                "methods": methods,
                "sweep": {"bound.method": bounds} if bounds else {},
                "fallback": False,
                **header,
            }
        )


def solvers(**header: Any) -> Iterator[tuple[str, Study, str]]:
    """Each solver's name, a study of one point that runs it alone, and its label there."""
    for study in studies(**header):
        seen = set()
        for point in study.points:
            for label, task in point.tasks.items():
                name = f"{label} {task.method}" if label == description.BOUND else label
                if name not in seen:
                    seen.add(name)
                    alone = point._replace(tasks={label: task})
                    yield (
                        f"{study.family.name} {name}",
                        study._replace(sweep={}, points=[alone]),
                        label,
                    )

"""Small studies that between them run every batched solver, to test an install or a device."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxbf.families.family import Solver
from jaxbf.study import description
from jaxbf.study.description import Study

DEFAULTS = (
    "max-min bound interior",
    "max-min auto",
    "receive worst_case_secular",
    "receive rmvb_secular",
    "receive multi_ball_sca",
    "receive general_rank_global",
)
"""What each problem's `auto` runs, by the names that `solvers` gives."""

_SCENARIOS: dict[str, dict[str, Any]] = {
    "max-min": {"kind": "rayleigh"},
    "receive": {
        "kind": "receive",
        "snapshots": 50,
        "keep_snapshots": True,
        "array": {"geometry": "line", "elements": 10},
        "signal": {"azimuth": 5, "snr_db": 0},
        "interferers": [{"azimuth": -20, "inr_db": 20}, {"azimuth": 35, "inr_db": 20}],
        "mismatch": {"look_direction": {"within": 2}},
        "uncertainty": {
            "radius": 1.5,
            "balls": {"azimuths": [3, 4, 5, 6, 7], "radii": 1.0},
            "sector": {"width": 6},
            "ellipsoid": {},
        },
    },
}
_OPTIONS: dict[str, Any] = {
    "radius": {"root_trace": 0.5},
    "offsets": [-2, 0, 2],
    "rank": 2,
    "sources": 3,
}
"""For the methods that take them."""


def _options(solver: Solver) -> dict[str, Any]:
    return {name: _OPTIONS[name] for name in solver.options.model_fields if name in _OPTIONS}


def _batched(solvers: Mapping[str, Solver]) -> dict[str, Solver]:
    """Each traceable solver once, under the last of its names."""
    names = {solver: name for name, solver in solvers.items() if not solver.on_host}
    return {name: solver for solver, name in names.items()}


def studies(**header: Any) -> Iterator[Study]:
    """A study for each family, with the fallback off. Each solver of a bound is a sweep point."""
    for family in description.FAMILIES:
        methods = {name: _options(solver) for name, solver in _batched(family.methods).items()}
        bounds = [name for name in _batched(family.bounds) if name != "auto"]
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

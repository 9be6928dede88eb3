"""Small studies that between them run every method in the tables, to test an install."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxbf.families import FAMILIES
from jaxbf.families.family import Family
from jaxbf.families.solver import Solver
from jaxbf.study import description
from jaxbf.study.model import BOUND, Study, Task


class Probe(NamedTuple):
    """A study of one point, which runs one method alone and without the fallback."""

    name: str
    study: Study
    label: str
    timed: bool
    """Whether it is a default that `doctor` times at full size."""

    @property
    def task(self) -> Task:
        """The method."""
        return self.study.points[0].tasks[self.label]


def every(**header: Any) -> Iterator[Probe]:
    """Each method once. One that has several names is listed with all of them."""
    for family in FAMILIES.values():
        for names, solver in _distinct(family.bounds):
            study = _load(family, header | {BOUND: {"method": names[0], **solver.example}})
            yield _alone(f"{BOUND} {' = '.join(names)}", study, BOUND, "auto" in names)
        for names, solver in _distinct(family.methods):
            study = _load(family, header | {"methods": {names[0]: dict(solver.example)}})
            yield _alone(" = ".join(names), study, names[0], names[0] in family.timed)


def _distinct(table: Mapping[str, Solver]) -> list[tuple[list[str], Solver]]:
    solvers = dict.fromkeys(table.values())
    return [([name for name in table if table[name] is solver], solver) for solver in solvers]


def _load(family: Family, keys: dict[str, Any]) -> Study:
    return description.load({"scenario": family.example, "fallback": False, **keys})


def _alone(name: str, study: Study, label: str, timed: bool) -> Probe:
    point = study.points[0]
    alone = study._replace(points=[point._replace(tasks={label: point.tasks[label]})])
    return Probe(f"{study.family.name} {name}", alone, label, timed)

"""What a kind of problem gives the runner, which knows no beamforming."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxbf.core.settings import Settings
from jaxbf.numerics.linalg import library_call

Columns = dict[str, Any]
"""One trial's values by the names that they are stored under, or a chunk's, stacked."""


class Check(NamedTuple):
    """How CVXPY judges a fast answer."""

    disagreement: Callable[[Any, Any, Any, Any], float]
    """(options, draw, key, answer) -> a relative error; NaN if CVXPY could not tell."""
    meaning: str


class Solver(NamedTuple):
    """A method as a study runs it. Each function takes one trial."""

    options: type[Settings]
    solve: Callable[[Any, Any, Any], Any]
    """(options, draw, key) -> an answer: a `Solution`, or another named tuple with a `status`."""
    score: Callable[[Any, Any], Columns]
    """(draw, answer) -> what to store. The draw keeps double precision."""
    fallback: Callable[[Any, Any, Any, Any], Any] | None = None
    """(options, draw, key, unconverged answer) -> CVXPY's answer."""
    check: Check | None = None
    on_host: bool = False
    """True if `solve` cannot be traced."""
    lack: Callable[[Any, Any], str | None] | None = None
    """(options, scenario) -> why they cannot run and the remedy, to follow the method's name."""
    uses_lapack: bool = False
    """True for a caller's function that does, since batched LAPACK calls can deadlock."""

    def guarded(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Make a function that calls `solve` safe under `vmap`. It cannot be differentiated."""
        return library_call(function) if self.uses_lapack else function


class Variable(NamedTuple):
    """How a column is labelled in the results."""

    long_name: str
    units: str = "1"
    axes: tuple[str, ...] = ()
    """Those of one trial's value."""
    optional: bool = False
    """True if it is only kept when a study's `store` names it."""


class Family(NamedTuple):
    """Scenarios whose draws have one type, and everything that can be done with such a draw."""

    name: str
    scenarios: Mapping[str, type[Settings]]
    """Each has `draw(key)`, which gives one trial."""
    methods: Mapping[str, Solver]
    bounds: Mapping[str, Solver]
    """Solvers of what all methods are measured against, if that needs solving."""
    describe: Callable[[Any], Columns]
    """What to store about a draw itself."""
    variables: Mapping[str, Variable]
    default_methods: tuple[str, ...] = ("auto",)
    figures: Mapping[str, tuple[str, ...]] = {}
    """What a study's own figures may show, with the optional variables that each needs."""

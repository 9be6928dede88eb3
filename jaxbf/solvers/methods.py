"""A row of a problem's table of methods."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxbf.core.errors import unknown
from jaxbf.core.settings import Settings


class Method(NamedTuple):
    """One way to solve a problem."""

    solve: Callable[..., Any]
    """Solves one trial."""
    options: type[Settings]
    on_host: bool = False
    """True for a CVXPY reference, which cannot be traced."""
    tiled: bool = False
    """True if all trials take about the same work, so that a CPU gains by taking few at a time."""


def choose(
    table: Mapping[str, Method], name: object, options: Mapping[str, Any]
) -> tuple[Method, Settings]:
    """Look a method up and validate its keyword options."""
    if not isinstance(name, str) or name not in table:
        raise unknown("method", name, table)
    return table[name], table[name].options.parse(options, kind=f"option of {name}:")

"""Radii and loadings that are either a number, or a multiple of something that a trial is told."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array
from pydantic import Field, model_validator

from jaxbf.core.settings import TRACED, Settings
from jaxbf.numerics.linalg import eigh, norm
from jaxbf.scenarios.receive import Told

_Multiple = Annotated[float | None, Field(ge=0), TRACED]


class Rule(Settings):
    """The sum of the multiples that are given. A bare number stands for `fixed`."""

    fixed: _Multiple = None
    units: ClassVar[dict[str, Callable[[Told], Array]]] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Rule) else {"fixed": value}

    @model_validator(mode="after")
    def _is_given(self) -> Self:
        if all(multiple is None for _, multiple in self):
            raise ValueError(f"give a number, or a multiple of {' or '.join(self.units)}.")
        return self

    def value(self, told: Told) -> Array:
        """The number, for one trial."""
        total = jnp.zeros((), told.azimuth.dtype)
        for name, multiple in self:
            if multiple is not None:
                total += multiple * (1 if name == "fixed" else self.units[name](told))
        return total


def _mean_diagonal(matrix: Array) -> Array:
    return jnp.diag(matrix).real.mean()


class Radius(Rule):
    """A length: ‖a‖ suits a ball of steering vectors, and √tr(R_s) the general-rank η."""

    steering_norm: _Multiple = None
    root_trace: _Multiple = None
    units: ClassVar = {
        "steering_norm": lambda told: norm(told.steering),
        "root_trace": lambda told: jnp.sqrt(jnp.trace(told.signal_covariance).real),
    }


class Power(Rule):
    """A power, where the noise has 1. The eigenvalues are those of the covariance."""

    mean_eigenvalue: _Multiple = None
    largest_eigenvalue: _Multiple = None
    signal_power: _Multiple = None
    units: ClassVar = {
        "mean_eigenvalue": lambda told: _mean_diagonal(told.covariance),
        "largest_eigenvalue": lambda told: eigh(told.covariance)[0][-1],
        "signal_power": lambda told: _mean_diagonal(told.signal_covariance),
    }


class WithRadius(Settings):
    """The option of a method that takes a radius. `None` stands for the scenario's."""

    radius: Annotated[Radius | None, TRACED] = None


class WithLoading(Settings):
    """The option of a method that loads the covariance's diagonal."""

    loading: Annotated[Power, TRACED] = Power(fixed=0.0)


def ball_radius(options: WithRadius, told: Told) -> Array:
    """The radius of the one ball around the presumed steering vector."""
    radius = told.radius if options.radius is None else options.radius.value(told)
    assert radius is not None, "refused when the study is loaded"
    return radius

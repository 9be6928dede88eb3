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
    units: ClassVar[dict[str, tuple[str, Callable[[Array], Array]]]] = {}
    """For each multiple, the part of what is told that it measures, and how."""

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
        total = jnp.zeros((), told.covariance.real.dtype)
        for name, multiple in self:
            if multiple is not None and name in self.units:
                part, measure = self.units[name]
                total += multiple * measure(getattr(told, part))
            elif multiple is not None:
                total += multiple
        return total

    def reads(self) -> list[str]:
        """The parts of what is told that its value depends on."""
        return [part for name, (part, _) in self.units.items() if getattr(self, name) is not None]


def _mean_diagonal(matrix: Array) -> Array:
    return jnp.diag(matrix).real.mean()


class Radius(Rule):
    """A length: ‖a‖ suits a ball of steering vectors, and √tr(R_s) the general-rank η."""

    steering_norm: _Multiple = None
    root_trace: _Multiple = None
    units: ClassVar = {
        "steering_norm": ("steering", norm),
        "root_trace": ("signal_covariance", lambda matrix: jnp.sqrt(jnp.trace(matrix).real)),
    }


class Power(Rule):
    """A power, where the noise has 1. The eigenvalues are those of the covariance."""

    mean_eigenvalue: _Multiple = None
    largest_eigenvalue: _Multiple = None
    signal_power: _Multiple = None
    units: ClassVar = {
        "mean_eigenvalue": ("covariance", _mean_diagonal),
        "largest_eigenvalue": ("covariance", lambda matrix: eigh(matrix)[0][-1]),
        "signal_power": ("signal_covariance", _mean_diagonal),
    }

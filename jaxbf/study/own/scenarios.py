"""A caller's function as a scenario. What it returns decides the family."""

import functools
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pydantic
from jaxtyping import Array

from jaxbf.core.errors import InputError, unknown
from jaxbf.core.settings import Settings
from jaxbf.families import max_min, receive
from jaxbf.families.family import Family
from jaxbf.families.receive.draw import Draw, Scenario
from jaxbf.numerics import random
from jaxbf.numerics.linalg import library_call, scale
from jaxbf.scenarios.max_min import Channels
from jaxbf.scenarios.receive import Receive, Told, Truth
from jaxbf.scenarios.uncertainty import Uncertainty
from jaxbf.study.own.function import (
    PREFIX,
    Function,
    absent,
    calling,
    option_fields,
    short_name,
    uses_lapack,
)
from jaxbf.study.own.methods import evaluate

_RECEIVE_AXES = {
    "covariance": 2,
    "steering": 1,
    "true_steering": 1,
    "interference_covariance": 2,
    "signal_power": 0,
}
_NEED_AN_ARRAY = ("lcmv", "mv_epc", "multi_ball", "reconstruction", "rmvb", "shrinkage")
"""The methods, by the start of their names, that want angles, sets or snapshots."""


def _channels(name: str, drawn: Any) -> Channels:
    if len(getattr(drawn, "shape", ())) != 2 or not drawn.size:
        what = f"the shape {drawn.shape}" if hasattr(drawn, "shape") else type(drawn).__name__
        raise InputError(
            f"{name} must return one trial's channels, shaped (users, N), or a dict of "
            f"{', '.join(_RECEIVE_AXES)}, but it returns {what}."
        )
    return Channels(jnp.asarray(drawn, complex), jnp.ones(len(drawn), bool))


def _receive(name: str, drawn: Mapping[str, Any]) -> Draw:
    for key in drawn.keys() - _RECEIVE_AXES.keys():
        raise InputError(f"In what {name} returns: {unknown('key', key, _RECEIVE_AXES)}")
    if missing := [key for key in _RECEIVE_AXES if key not in drawn]:
        raise InputError(f"What {name} returns lacks {', '.join(missing)}. Add them.")
    for key, axes in _RECEIVE_AXES.items():
        if (shape := jnp.shape(drawn[key])) != (wanted := (jnp.size(drawn["steering"]),) * axes):
            raise InputError(f"{name} must return {key} with the shape {wanted}, not {shape}.")
    covariance, presumed, true, interference, power = (
        jnp.asarray(drawn[key], complex) for key in _RECEIVE_AXES
    )
    no_angle: dict[str, Any] = dict.fromkeys(("azimuth", "elevation"), jnp.asarray(np.nan))

    def signal_covariance(steering: Array) -> Array:
        return scale(jnp.outer(steering, steering.conj()), power.real)

    truth = Truth(true, power.real, signal_covariance(true), interference, None, **no_angle)  # type: ignore[arg-type]
    told = Told._make([None] * len(Told._fields))._replace(
        covariance=covariance,
        steering=presumed,
        signal_covariance=signal_covariance(presumed),
        **no_angle,
    )
    return Draw(truth, told, None)


_ADAPTERS: dict[str, Callable] = {receive.FAMILY.name: _receive, max_min.FAMILY.name: _channels}


class OwnScenario(Settings):
    """Each function has a subclass, whose fields are its options."""

    _source: ClassVar[tuple[str, str]]
    """The family and the function."""

    def draw(self, key: Array) -> Any:
        """One trial."""
        family, function = self._source
        draw = lambda options, words: evaluate(function, options, random.from_words(words))
        safe = library_call(draw) if uses_lapack(function) else draw
        return _ADAPTERS[family](short_name(function), safe(self, jax.random.key_data(key)))


@functools.lru_cache(maxsize=64)
def model(function: str, keys: frozenset[str] = frozenset()) -> type[OwnScenario]:
    """The same function and fingerprint give the same class, which is then compiled once."""
    fields = option_fields(function, ("key",), sorted(keys))
    made = pydantic.create_model("OwnScenario", __base__=OwnScenario, **fields)
    made._source = (family_of(function).name, function)
    return made


@functools.lru_cache(maxsize=64)
def family_of(function: str) -> Family:
    """A stored name says it, and otherwise the function is traced with its defaults."""
    for family in (receive.FAMILY, max_min.FAMILY):
        if function.startswith(f"{PREFIX}{family.name}:"):
            return family
    if not isinstance(function, Function):
        raise absent(function)
    option_fields(function, ("key",), ())
    drawn = []
    with jax.enable_x64(True), calling(function):
        words = random.key_words(0)
        jax.eval_shape(lambda same: drawn.append(function.call(random.from_words(same))), words)
    return receive.FAMILY if isinstance(drawn[0], Mapping) else max_min.FAMILY


def lack(scenario: OwnScenario, method: str, usual: Callable[[Any], str | None]) -> str | None:
    """Why a built-in receive method cannot run on a caller's scenario."""
    if method.startswith(_NEED_AN_ARRAY):
        return "needs the angles, sets or snapshots of a built-in scenario. Leave it out."
    with jax.enable_x64(True):
        drawn = jax.eval_shape(lambda w: scenario.draw(random.from_words(w)), random.key_words(0))
    array = SimpleNamespace(count=lambda: len(drawn.told.steering))
    reason = usual(SimpleNamespace(array=array, uncertainty=Uncertainty()))
    return reason and reason.replace(", or to [scenario.uncertainty]", "")


class WithSnapshots(Scenario):
    """Hands on the snapshots, which the built-in methods do without."""

    def draw(self, key: Array) -> Draw:  # type: ignore[override]
        """One trial."""
        return super().draw(key)._replace(told=Receive.draw(self, key).told)

"""A caller's function as a scenario. What it returns decides the family."""

import functools
from typing import Any, ClassVar

import jax
import pydantic
from jaxtyping import Array

from jaxbf.core.settings import Settings
from jaxbf.families import FAMILIES
from jaxbf.families.family import Family
from jaxbf.numerics import random
from jaxbf.numerics.linalg import library_call
from jaxbf.study.own.function import (
    PREFIX,
    Function,
    absent,
    calling,
    evaluate,
    option_fields,
    short_name,
    uses_lapack,
)


class OwnScenario(Settings):
    """Each function has a subclass, whose fields are its options."""

    _source: ClassVar[tuple[str, str]]
    """The family and the function."""

    def draw(self, key: Array) -> Any:
        """One trial."""
        family, function = self._source
        draw = lambda options, words: evaluate(function, options, random.from_words(words))
        safe = library_call(draw) if uses_lapack(function) else draw
        return FAMILIES[family].own.draw(short_name(function), safe(self, jax.random.key_data(key)))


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
    for family in FAMILIES.values():
        if function.startswith(f"{PREFIX}{family.name}:"):
            return family
    if not isinstance(function, Function):
        raise absent(function)
    option_fields(function, ("key",), ())
    drawn = []
    with jax.enable_x64(True), calling(function):
        words = random.key_words(0)
        jax.eval_shape(lambda same: drawn.append(function.call(random.from_words(same))), words)
    return next(family for family in FAMILIES.values() if family.own.is_drawn(drawn[0]))

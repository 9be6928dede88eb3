"""Validated, immutable settings that pass through `jit`: method options and scenarios."""

import functools
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self, get_args

import jax
import numpy as np
import pydantic
from pydantic import Field

from jaxbf.core.errors import InputError, unknown

TRACED = object()
"""Marks a field that changes no array shape, so that sweeping it compiles nothing new."""

Count = Annotated[int, Field(ge=1, le=10**6)]
Limit = Annotated[int, Field(ge=1, le=10**8), TRACED]
Real = Annotated[float, TRACED]
Positive = Annotated[float, Field(gt=0), TRACED]
Tolerance = Annotated[float | None, Field(gt=0, lt=1), TRACED]
"""Relative. `None` stands for the default of the precision in use."""


class Settings(pydantic.BaseModel):
    """A pytree whose leaves are its `TRACED` fields; the other fields are static."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        traced = [name for name, field in cls.model_fields.items() if TRACED in field.metadata]
        static = [name for name in cls.model_fields if name not in traced]

        def flatten(self: Settings) -> tuple[list[Any], tuple[Any, ...]]:
            fields = vars(self)
            return [fields[name] for name in traced], tuple(fields[name] for name in static)

        def unflatten(fixed: Iterable[Any], leaves: Iterable[Any]) -> Settings:
            return cls.model_construct(
                **dict(zip(traced + static, [*leaves, *fixed], strict=True))
            )

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "", kind: str = "key") -> Self:
        """Validate `values`. Errors name each key as `prefix` followed by the field's name."""
        try:
            return cls.model_validate(_plain(values))
        except pydantic.ValidationError as error:
            problems = [_explain(cls, problem, prefix, kind) for problem in error.errors()]
            raise InputError("\n".join(dict.fromkeys(problems))) from None


def _plain(value: Any) -> Any:
    """Turn NumPy values into Python ones and lists into tuples, which can be hashed."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(_plain(item) for item in value)
    return value


def _explain(model: type[Settings], problem: Mapping[str, Any], prefix: str, kind: str) -> str:
    path = [part for part in problem["loc"] if isinstance(part, str)]
    if problem["type"] == "extra_forbidden":
        owner = functools.reduce(_nested_model, path[:-1], model)
        parents = "".join(f"{part}." for part in path[:-1])
        return str(unknown(kind, path[-1], owner.model_fields, prefix + parents))
    name = (prefix + ".".join(path)).rstrip(".")
    if problem["type"] == "missing":
        return f"'{name}' is missing; add it."
    if problem["type"] == "value_error":
        return f"{name}: {problem['ctx']['error']}".lstrip(": ")
    wanted = problem["msg"].replace("Input", "it").replace("tuple", "list")
    wanted = wanted.replace("dictionary", "table").replace("Tuple", "the list")
    return f"'{name}' is {problem['input']!r}, but {wanted}."


def _nested_model(model: type[Settings], field: str) -> type[Settings]:
    annotation = model.model_fields[field].annotation
    candidates = (annotation, *get_args(annotation))
    return next(c for c in candidates if isinstance(c, type) and issubclass(c, Settings))

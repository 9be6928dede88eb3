"""Complex numbers that were saved as their real and imaginary parts."""

import re
from collections import defaultdict

import numpy as np

from jaxbf.core.errors import InputError

_WORDS = re.compile(r"[A-Z][a-z]+|[A-Z]+(?![a-z])|[a-z]+|[0-9]+")
_PARTS = {"re": 0, "real": 0, "im": 1, "imag": 1, "imaginary": 1}
_QUADRATURES = {"i": 0, "q": 1}


def combine(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The complex array with these parts, in single precision only if they are."""
    if np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        raise InputError("its numbers are complex already, so they cannot be paired.")
    joined = real.astype(np.complex64 if real.dtype == np.float32 else np.complex128)
    joined.imag = imaginary
    return joined


def pair_in_turn(values: np.ndarray) -> np.ndarray:
    """Take the last axis as real, imaginary, real, imaginary and so on."""
    if values.ndim == 0 or values.shape[-1] % 2:
        raise InputError(
            f"its shape is {values.shape}, so its columns are not pairs of real and imaginary "
            "parts. Leave the paired option out."
        )
    joined = combine(values[..., ::2], values[..., 1::2])
    return joined[..., 0] if values.ndim > 2 and values.shape[-1] == 2 else joined


def pair_by_name(values: np.ndarray, names: list[str]) -> np.ndarray:
    """Join columns such as re1 and im1, or I and Q, where the first of each pair stands."""
    words = [[word.lower() for word in _WORDS.findall(name)] for name in names]
    every = {word for name in words for word in name}
    if every & {"phase", "arg"} and every & {"mag", "magnitude", "amplitude", "abs"}:
        raise InputError("its columns are magnitudes and phases. Save real and imaginary parts.")
    marks = _QUADRATURES if every >= set(_QUADRATURES) and not every & set(_PARTS) else _PARTS
    groups: dict[tuple[str, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for column, name in enumerate(words):
        if mark := next((word for word in name if word in marks), None):
            groups[tuple(word for word in name if word != mark)][marks[mark]].append(column)
    if not any(imaginary for _, imaginary in groups.values()):
        return values
    columns, pairs = dict(enumerate(values.T)), sum(len(real) for real, _ in groups.values())
    for real, imaginary in groups.values():
        if len(real) != len(imaginary):
            lone = names[max(real, imaginary, key=len)[-1]]
            raise InputError(
                f"the column {lone[:30]!r} lacks its other part. Name each pair alike, as in "
                "re1, im1, re2, im2."
            )
        for first, second in zip(real, imaginary, strict=True):
            if abs(first - second) > 1 and pairs == 1 and not re.search("[0-9]", names[first]):
                raise InputError(
                    f"{names[first][:30]!r} and {names[second][:30]!r} may name columns, or be "
                    "words of a title. Put the two columns side by side, or remove the title."
                )
            columns[min(first, second)] = combine(columns[first], columns[second])
            del columns[max(first, second)]
    return np.stack(list(columns.values()), axis=1)

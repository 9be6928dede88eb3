"""Puts the contents of a scenario's `file` in its place, once for the whole study.

Results then hold the data, so resuming, replay and Dask's workers need none of the user's files.
"""

from typing import Any

import numpy as np

from jaxbf.core.errors import InputError
from jaxbf.core.packed import pack
from jaxbf.core.settings import Settings
from jaxbf.files import geometry
from jaxbf.files.arrays import Reading, blaming, read_array, split_name
from jaxbf.study.document import Document, flatten

FILE = "file"
_MOST_NUMBERS = 2**22


class _Source(Settings):
    file: str
    decimal: str | None = None


class _Vectors(_Source):
    transpose: bool = False
    conjugate: bool = False
    paired: bool = False

    def read(self) -> np.ndarray:
        reading = Reading(self.transpose, self.conjugate, self.paired, self.decimal)
        return reading.vectors(self.file)


class _Draws(_Vectors):
    users: int | None = None


CHANNEL_KEYS = tuple(_Draws.model_fields)


def filled(document: Document) -> Document:
    """The study with its files read, and with a trial for each draw if it sets no number."""
    scenario, swept = dict(document["scenario"]), _swept(document)
    if scenario.get("kind") == "channels":
        _channels(scenario)
        if isinstance(draws := scenario.get("channels"), str):
            document = _with_trials(document, draws.partition(":")[0].partition("x")[0])
    elif isinstance(scenario.get("array"), dict):
        scenario["array"] = array = dict(scenario["array"])
        if array.get("geometry") == "measured":
            _manifold(array)
        elif FILE in array:
            _positions(array, swept.get("scenario.array.frequency"))
    return {**document, "scenario": scenario}


def _swept(document: Document) -> Document:
    """The first value of every key that the study varies."""
    firsts = {}
    for table in (document["sweep"], *document["scans"].values()):
        for key, values in table.items():
            values = values if isinstance(values, list) else [values]
            names = [name for value in values for name, _ in flatten({key: value})]
            ends = {name.rpartition(".")[2] for name in names if name.startswith("scenario.")}
            if fixed := ends & _Vectors.model_fields.keys():
                raise InputError(
                    f"'{min(fixed)}' cannot be swept, since results hold one copy of the data. "
                    "Run the study once for each, with --set and another --out."
                )
            firsts[key] = next(iter(values), None)
    return firsts


def _source(model: Any, table: Document, prefix: str, replaced: str) -> Any:
    """Take the keys that say how to read a file out of a table."""
    if FILE in table and replaced in table:
        raise InputError(f"'{prefix}{FILE}' takes the place of '{prefix}{replaced}'. Keep one.")
    return model.parse({key: table.pop(key) for key in model.model_fields if key in table}, prefix)


def _positions(array: Document, swept_frequency: Any) -> None:
    if array.setdefault("geometry", "custom") != "custom":
        raise InputError('\'scenario.array.file\' goes with the geometry "custom" or "measured".')
    source = _source(_Source, array, "scenario.array.", "positions")
    path, name = split_name(source.file)
    found = geometry.read(path, name, source.decimal)
    if (frequency := array.get("frequency", swept_frequency)) is not None:
        array.setdefault("frequency", frequency)
        array.setdefault("speed", found.speed)
    with blaming(path):
        found.wavelength(frequency, array.get("speed"))
    array["positions"] = found.positions.tolist()


def _channels(scenario: Document) -> None:
    if "channels" in scenario and FILE not in scenario:
        scenario["channels"] = _packed(scenario["channels"], "scenario.channels")
        return
    source = _source(_Draws, scenario, "scenario.", "channels")
    values = source.read()
    if values.ndim == 2 and source.users is None:
        raise InputError(
            f"{source.file} is one matrix, of {len(values)} rows. Add users, the number of rows "
            "in each draw, to [scenario]."
        )
    if source.users is not None:
        rows = values.shape[-2]
        if source.users < 1 or (rows % source.users if values.ndim == 2 else rows != source.users):
            raise InputError(
                f"{source.file} has the shape {values.shape}, which is no draws of {source.users} "
                "users with a row each. Correct users, or set transpose = true."
            )
        values = values.reshape(-1, source.users, values.shape[-1])
    scenario["channels"] = _packed(values, source.file)


def _with_trials(document: Document, count: str) -> Document:
    """Using a draw twice would make the confidence intervals too narrow."""
    if not count.isdecimal():
        return document
    trials = document.get("trials", int(count))
    if isinstance(trials, int) and trials > int(count):
        raise InputError(
            f"The study asks for {trials:,} trials, but the channels' first axis has {count} "
            "draws, and each is used once. Lower trials, or remove it to use all."
        )
    return {**document, "trials": trials}


def _manifold(array: Document) -> None:
    if isinstance(azimuths := array.get("azimuths"), str) and FILE not in array:
        raise InputError(
            "'scenario.array.azimuths' names a variable, but there is no file. Add it."
        )
    if "responses" in array and FILE not in array:
        array["responses"] = _packed(array["responses"], "scenario.array.responses")
        return
    source = _source(_Vectors, array, "scenario.array.", "responses")
    values, path = source.read(), split_name(source.file)[0]
    if isinstance(azimuths, str):
        azimuths = read_array(path, azimuths, decimal=source.decimal).ravel()
    elif azimuths is None:
        azimuths, values = values[..., 0].ravel(), values[..., 1:]
    if isinstance(azimuths, np.ndarray):
        if azimuths.imag.any():
            raise InputError(
                f"The azimuths in {path} are not real. Put them in its first column, or set "
                "'scenario.array.azimuths' to a list or to the name of their variable."
            )
        array["azimuths"] = azimuths.real.tolist()
    array["responses"] = _packed(values, source.file)


def _packed(values: Any, what: str) -> str:
    """From a file, from a list or an array in Python, or packed already."""
    if isinstance(values, str):
        return values
    try:
        numbers = np.array(values, complex, ndmin=1)
    except (ValueError, TypeError):
        raise InputError(f"'{what}' should be a rectangular array of numbers.") from None
    if not 0 < numbers.size <= _MOST_NUMBERS:
        raise InputError(
            f"{what} has {numbers.size:,} numbers, and a study stores from 1 to {_MOST_NUMBERS:,}. "
            "Split it, or pass it to the solvers in Python."
        )
    return pack(numbers)

"""What the command line says of the wanted signal, as the arguments that solvers take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbf.arrays.steering import steering
from jaxbf.core.errors import InputError
from jaxbf.recordings import sky
from jaxbf.recordings.recording import Recording

_SECTOR_SAMPLES = 64
_OUTSIDE_SAMPLES = 720


class Request:
    """A method's arguments, made when it asks for them. Any that it never asks for is refused.

    Keys are options as the user wrote them, such as "--radius", or else those of --set.
    """

    def __init__(self, recording: Recording, method: str, given: Mapping[str, Any]) -> None:
        self.recording, self.method = recording, method
        self.given = {key: value for key, value in given.items() if value is not None}
        self._unused = dict(self.given)

    def take(self, key: str, default: Any = None) -> Any:
        """An option's value. Without a default, it must have been given."""
        self._unused.pop(key, None)
        if key not in self.given and default is None:
            how = key if key.startswith("--") else f"--set {key}=…"
            raise InputError(f"{self.method} needs {how}. Add it, or choose another --method.")
        return self.given.get(key, default)

    def number(self, key: str, default: float | None = None) -> Any:
        """An option that is one number, and not negative."""
        value = self.take(key, default)
        if not (isinstance(value, int | float) and 0 <= value < np.inf):
            raise InputError(f"{key} is {value!r}, but it should be a number, 0 or more.")
        return value

    def options(self) -> dict[str, Any]:
        """The rest of --set, which the solver validates."""
        return {key: self._unused.pop(key) for key in list(self._unused) if key[:2] != "--"}

    def require_all_used(self) -> None:
        """Refuse what would otherwise be ignored."""
        for key in self._unused:
            raise InputError(
                f"{self.method} has no use for {key} here. Remove it, or choose another --method."
            )

    def directions(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The positions, the look azimuths and their elevation."""
        positions = self.recording.positions
        if positions is None or "--azimuth" not in self.given:
            raise InputError(
                f"{self.method} needs the signal's direction. Give --azimuth with --geometry or "
                "--spacing, or give its response as --steering."
            )
        azimuths, elevation = np.array(self.take("--azimuth")), self.take("--elevation", 0.0)
        if not ((abs(azimuths) <= 360).all() and abs(elevation) <= 90):
            raise InputError("Angles are degrees: --azimuth within ±360, --elevation within ±90.")
        return positions, azimuths, elevation

    def responses(self, centered: bool = False) -> np.ndarray:
        """The signal's possible responses (count, N): a file's rows, some azimuths or a sector."""
        if "--steering" in self.given:
            return self.recording.vectors(self.take("--steering"), "steering")
        positions, azimuths, elevation = self.directions()
        if centered and "--sector" in self.given:
            azimuths = self._look(azimuths) + self._sector(np.linspace(-0.5, 0.5, _SECTOR_SAMPLES))
        return np.asarray(steering(positions - centered * positions.mean(0), azimuths, elevation))

    def set_of_responses(self) -> np.ndarray:
        """As `responses`, with --sector allowed. Phases about the centroid keep the set small."""
        return self.responses(centered=True)

    def steering(self) -> np.ndarray:
        """The one response of a point source."""
        return self._look(self.responses())

    def outside(self) -> np.ndarray:
        """Responses from every azimuth but the sector's and, for a line, its mirror image."""
        positions, azimuths, elevation = self.directions()
        width, look = self._sector(1.0), self._look(azimuths)
        first, last = sky.distinct_azimuths(positions)
        span = last - first
        if width >= span or not first <= look <= last:
            raise InputError(
                f"For this array, give an --azimuth from {first} to {last} and a "
                f"--sector below {span}."
            )
        steps = (np.arange(_OUTSIDE_SAMPLES) + 0.5) / _OUTSIDE_SAMPLES
        grid = first + span * steps
        outside = grid[abs((grid - look + 180) % 360 - 180) > width / 2]
        return np.asarray(steering(positions, outside, elevation))

    def signal_covariance(self) -> np.ndarray:
        """From its file, or else that of unit power spread evenly over the responses."""
        if "--signal-covariance" not in self.given:
            responses = self.set_of_responses()
            return responses.T @ responses.conj() / len(responses)
        rows = self.recording.vectors(self.take("--signal-covariance"), "signal covariance")
        if len(rows) != len(self.recording.kept):
            raise InputError("--signal-covariance must be square. Give a row for each element.")
        return rows[self.recording.kept]

    def _sector(self, shares: Any) -> Any:
        return self.number("--sector") * shares

    def _look(self, choices: np.ndarray) -> Any:
        if len(choices) > 1:
            raise InputError(
                f"{self.method} takes one look direction here, not {len(choices)}. For several, "
                "use lcmv, multi_ball or rmvb without --sector."
            )
        return choices[0]

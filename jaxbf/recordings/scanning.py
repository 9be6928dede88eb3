"""Bartlett, Capon and robust spectra of a recording, and their peaks."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxbf import metrics
from jaxbf.core.errors import InputError
from jaxbf.recordings import saving
from jaxbf.recordings.recording import Recording, Say
from jaxbf.recordings.sky import Grid, Power, Range
from jaxbf.recordings.solving import singular_advice
from jaxbf.store.results import versions

FILES = ("spectra.png", "peaks.csv", "spectra.nc")
_COLUMNS = ("spectrum", "peak", "azimuth", "elevation", "power_db", "over_median_db")
_RADIUS_SHARE = 0.1


class Options(NamedTuple):
    """`None` leaves the choice to the array."""

    azimuths: Range | None = None
    elevations: Range | None = None
    step: float | None = None
    radius: float | None = None
    loading: float = 0.0
    peaks: int = 5


def scan(recording: Recording, options: Options, folder: Path, say: Say) -> pd.DataFrame:
    """Write `FILES` into the folder, and give the table of peaks."""
    from jaxbf.report import directions  # Matplotlib is slow to import.

    recording = _sound(recording, say)
    if recording.positions is None or not np.ptp(recording.positions, axis=0).any():
        raise InputError("A scan needs elements in different places. Give --geometry or --spacing.")
    grid = Grid.of(recording.positions, options.azimuths, options.elevations, options.step)
    spectra, rows = xr.Dataset(attrs={"versions": versions()}), []
    for name, (label, power) in _estimators(recording, options, say).items():
        values = grid.evaluate(power)
        if not (values > 0).any():
            say(f"The {name} spectrum is zero everywhere. Add --loading, or enlarge --radius.")
            continue
        spectra[name] = grid.labelled(values, label)
        median = np.median(values[values > 0])
        for number, peak in enumerate(grid.peaks(power, values, options.peaks), 1):
            levels = 10 * np.log10([peak.power, peak.power / median])
            rows.append((name, number, peak.azimuth, peak.elevation, *levels))
    peaks = pd.DataFrame(rows, columns=_COLUMNS)
    picture, table, data = (folder / name for name in FILES)
    saving.write(picture, functools.partial(directions.save_spectra, spectra, peaks))
    saving.write(table, functools.partial(peaks.round(3).to_csv, index=False))
    saving.save(spectra, data)
    return peaks


def _sound(recording: Recording, say: Say) -> Recording:
    """One valid trial, without its dead elements."""
    if recording.values[..., 0, 0].size > 1:
        raise InputError("A scan takes one matrix, not a batch. Save one, or their mean.")
    recording = recording.trial((0,) * (recording.values.ndim - 2))
    if fault := recording.fault():
        raise InputError(fault)
    if (rank := recording.rank()).dead:
        say(
            f"The covariance has {rank.explain('')}. Elements count from 0; the scan leaves "
            f"{'the dead ones' if rank.dead[1:] else 'the dead one'} out."
        )
    return recording.without(rank.dead)


def _estimators(recording: Recording, options: Options, say: Say) -> dict[str, tuple[str, Power]]:
    size, loading = int(recording.kept.sum()), options.loading
    radius = _RADIUS_SHARE * size**0.5 if options.radius is None else options.radius
    if not 0 <= radius < size**0.5:
        raise InputError(f"--radius is {radius:g}. Give from 0 to below ‖a‖ = {size**0.5:.4g}.")
    if not 0 <= loading < np.inf:
        raise InputError(f"--loading is {loading:g}, but it should be a power, 0 or more.")
    covariance = recording.covariance()
    loaded = covariance + loading * np.eye(size, dtype=covariance.dtype)

    def bound(spectrum: Callable, matrix: np.ndarray, *more: float) -> Power:
        # Precision follows the covariance, whose rounding decides what counts as singular.
        return lambda responses: spectrum(matrix, responses.astype(matrix.dtype), *more)

    capon = f"Capon, loading {loading:.3g}" if loading else "Capon"
    found = {
        "bartlett": ("Bartlett", bound(metrics.bartlett_spectrum, covariance)),
        "capon": (capon, bound(metrics.capon_spectrum, loaded)),
        "robust": (
            f"Robust {capon}, radius {radius:.3g}",
            bound(metrics.robust_spectrum, loaded, radius),
        ),
    }
    rank = recording._replace(kind="covariance", values=loaded).rank()
    if rank.rank < size:
        say(f"Capon's spectrum is left out. {singular_advice(recording)}")
        del found["capon"]
    return found

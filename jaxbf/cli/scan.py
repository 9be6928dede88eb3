"""`jaxbf scan`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxbf.cli import data_options as data
from jaxbf.cli.data_options import option

_Range = Annotated[
    tuple[float, float] | None, option("LOW HIGH", "In degrees. [default: all that are distinct]")
]
_HEADINGS = ["Spectrum", "Peak", "Azimuth", "Elevation", "Power (dB)", "Over median (dB)"]


def scan(
    covariance: data.Covariance = None,
    snapshots: data.Snapshots = None,
    geometry: data.Geometry = None,
    frequency: data.Frequency = None,
    speed: data.Speed = None,
    spacing: data.Spacing = None,
    azimuths: _Range = None,
    elevations: _Range = None,
    step: Annotated[float | None, option("DEGREES", "Of the grid. [default: by aperture]")] = None,
    radius: Annotated[float | None, option("LENGTH", "For robust Capon. [default: 0.1 √N]")] = None,
    loading: Annotated[float, option("POWER", "Added to the diagonal, except for Bartlett.")] = 0.0,
    peaks: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="How many to list.")] = 5,
    drop: data.Drop = None,
    transpose: data.Transpose = False,
    conjugate: data.Conjugate = False,
    paired: data.Paired = False,
    decimal: data.Decimal = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder.")] = Path("outputs/scan"),
    overwrite: data.Overwrite = False,
) -> None:
    """Draw your data's Bartlett, Capon and robust spectra, and list their peaks.

    Files are NumPy, MATLAB, netCDF or delimited text, and NAME picks a variable.
    """
    from jaxbf.files.arrays import Reading
    from jaxbf.recordings import recording, saving, scanning

    sources = {"covariance": covariance, "snapshots": snapshots}
    targets = [out / name for name in scanning.FILES]
    saving.require_free(targets, [*sources.values(), geometry], overwrite)
    layout = recording.Layout(geometry, frequency, speed, spacing)
    loaded = recording.load(sources, layout, Reading(transpose, conjugate, paired, decimal), print)
    options = scanning.Options(azimuths, elevations, step, radius, loading, peaks)
    found = scanning.scan(loaded.without(drop or []), options, out, print)
    table = found.set_axis(_HEADINGS, axis=1).to_string(index=False, float_format="{:z.2f}".format)
    print(f"\n{table}\n" if len(found) else "The spectra are flat, with no peak.")
    print(f"Wrote {', '.join(scanning.FILES)} in {out}.")

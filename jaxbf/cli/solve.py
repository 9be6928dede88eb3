"""`jaxbf solve`."""

from pathlib import Path
from typing import Annotated

from jaxbf.cli import data_options as data
from jaxbf.cli.data_options import FILE, option
from jaxbf.study import document

_METHOD = (
    "Any method of a study, such as mvdr, worst_case, rmvb, multi_ball, general_rank or phase. "
    "[default: mvdr; worst_case with --radius; auto for --channels]"
)
_Text = str | None
_Number = float | None


def solve(
    covariance: data.Covariance = None,
    snapshots: data.Snapshots = None,
    channels: Annotated[_Text, option(FILE, "A row for each user, for max-min SNR.")] = None,
    geometry: data.Geometry = None,
    frequency: data.Frequency = None,
    speed: data.Speed = None,
    spacing: data.Spacing = None,
    azimuth: Annotated[list[float] | None, option("DEGREES", "Where to look. Repeatable.")] = None,
    elevation: Annotated[_Number, option("DEGREES", "Of the look. [default: 0]")] = None,
    sector: Annotated[_Number, option("DEGREES", "The width of the possible azimuths.")] = None,
    steering: Annotated[_Text, option(FILE, "Measured responses, in place of --azimuth.")] = None,
    signal_covariance: Annotated[_Text, option(FILE, "For the general_rank methods.")] = None,
    method: Annotated[_Text, option("NAME", _METHOD)] = None,
    radius: Annotated[_Number, option("LENGTH", "Of the response's error; ‖a‖ is √N.")] = None,
    loading: Annotated[_Number, option("POWER", "Added to the covariance's diagonal.")] = None,
    changes: Annotated[
        list[str] | None, option("KEY=VALUE", "One of the method's options. Repeatable.", "--set")
    ] = None,
    drop: data.Drop = None,
    transpose: data.Transpose = False,
    conjugate: data.Conjugate = False,
    paired: data.Paired = False,
    decimal: data.Decimal = None,
    out: Annotated[Path, option("FILE", ".nc, .npy or .mat. [default: weights.nc]")] = Path(
        "weights.nc"
    ),
    overwrite: data.Overwrite = False,
) -> None:
    """Find weights for your covariance, snapshots or channels.

    Files are NumPy, MATLAB, netCDF or delimited text, and NAME picks a variable. The beampattern
    goes beside the weights, as a PNG.
    """
    from jaxbf.files.arrays import Reading
    from jaxbf.recordings import recording, saving, solving

    sources = {"covariance": covariance, "snapshots": snapshots, "channels": channels}
    inputs = [*sources.values(), geometry, steering, signal_covariance]
    saving.require_free(solving.targets(out), inputs, overwrite)
    given = dict(map(document.parse_assignment, changes or [])) | {
        "--azimuth": azimuth or None,
        "--elevation": elevation,
        "--sector": sector,
        "--steering": steering,
        "--signal-covariance": signal_covariance,
        "--radius": radius,
        "--loading": loading,
    }
    layout = recording.Layout(geometry, frequency, speed, spacing)
    loaded = recording.load(sources, layout, Reading(transpose, conjugate, paired, decimal), print)
    solving.solve(loaded.without(drop or []), method, given, out, print)

"""One figure of a report, on a caller's axes."""

import matplotlib
import xarray as xr
from matplotlib.axes import Axes

from jaxbf.core.errors import InputError, unknown
from jaxbf.report import page, plots


def draw(results: xr.Dataset, name: str, axes: Axes | None) -> Axes:
    """A caller's axes keep their style, and their figure its size."""
    if not isinstance(results, xr.Dataset) or results.attrs.get("family") not in page.CONTENTS:
        raise InputError("plot needs the whole dataset of jaxbf.run or jaxbf.open_results.")
    if lost := [axis for axis in ("method", "trial") if axis not in results.dims]:
        raise InputError(f"plot needs the {lost[0]} axis. Select with a list, which keeps it.")
    figures = {plot.name: plot for plot in page.CONTENTS[results.attrs["family"]].figures(results)}
    if name not in figures:
        raise unknown("figure", name, figures)
    if axes is None:
        from matplotlib import pyplot  # Which chooses a backend, so nothing else imports it.

        with matplotlib.rc_context(plots.STYLE):
            figures[name].draw(axes := pyplot.figure().add_subplot())
        return axes
    figure = axes.get_figure(root=True)
    assert figure is not None
    size = figure.get_size_inches()
    figures[name].draw(axes)
    figure.set_size_inches(*size)
    return axes

"""The options with which `solve` and `scan` name a user's data."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *names: str) -> Any:
    """An option whose help states its own default."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


FILE = "FILE[:NAME]"
Covariance = Annotated[str | None, option(FILE, "An N x N covariance, the mean of x xᴴ.")]
Snapshots = Annotated[str | None, option(FILE, "Samples, with a column for each element.")]
Geometry = Annotated[str | None, option(FILE, "A row of x, y, z for each element, or Acoular XML.")]
Frequency = Annotated[float | None, option("HZ", "For a geometry in metres, not wavelengths.")]
Speed = Annotated[float | None, option("M/S", "Of the waves. [default: light's; 343 for XML]")]
Spacing = Annotated[
    float | None, option("WAVELENGTHS", "A line array on y, in place of --geometry.")
]
Drop = Annotated[list[int] | None, option("N", "Leave out this element, from 0. Repeatable.")]
Transpose = Annotated[bool, _flag("--transpose", "The data has a row for each element.")]
Conjugate = Annotated[bool, _flag("--conjugate", "The data has the phase sign exp(-j 2π p·u).")]
Paired = Annotated[bool, _flag("--paired", "Columns are real and imaginary parts in turn.")]
Decimal = Annotated[str | None, option(".|,", "The decimal mark, where text leaves it in doubt.")]
Overwrite = Annotated[bool, _flag("--overwrite", "Replace outputs that exist already.")]

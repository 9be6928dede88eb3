"""A study's `[report]` table, which changes what is shown of the results and none of them."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jaxbf.core.errors import InputError, unknown
from jaxbf.core.settings import Settings


class Figure(Settings):
    """One figure, or one for each scan and each setting of the sweep's shorter axes."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
    show: str
    caption: str = ""
    methods: tuple[str, ...] | None = None
    scan: str | None = None
    at: float | str | None = None
    """A value on the figure's axis, to show that point alone."""
    statistic: Literal["mean", "median", "least"] = "mean"
    floor: float | None = None
    """Where the vertical axis starts."""


class Report(Settings):
    """Without `figures`, the report chooses its own."""

    outage_db: Annotated[float, Field(ge=-300, le=300)] = 0.0
    figures: tuple[Figure, ...] = ()

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({figure.name.lower() for figure in self.figures}) < len(self.figures):
            raise ValueError("two figures have one name, and so one file. Rename one.")
        return self

    def validate_figures(
        self,
        kinds: Mapping[str, tuple[str, ...]],
        stored: Collection[str],
        labels: Collection[str],
        scans: Collection[str],
    ) -> None:
        """Refuse a figure that the study's results could not give."""
        for figure in self.figures:
            where = f"in the figure {figure.name}:"
            if figure.show not in kinds:
                raise unknown(f"thing to show {where}", figure.show, kinds)
            for label in set(figure.methods or ()) - set(labels):
                raise unknown(f"method {where}", label, labels)
            if figure.scan is not None and figure.scan not in scans:
                raise unknown(f"scan {where}", figure.scan, scans)
            if missing := [name for name in kinds[figure.show] if name not in stored]:
                raise InputError(f"The figure {figure.name} needs {missing} in 'store'. Add that.")


def without(report: Any, labels: Collection[str], scans: Collection[str]) -> Any:
    """A `[report]` table, not yet validated, less whatever shows only these methods or scans."""
    if not (isinstance(report, dict) and isinstance(report.get("figures"), list)):
        return report
    figures = []
    for figure in report["figures"]:
        if isinstance(figure, dict) and isinstance(figure.get("methods"), list):
            figure = figure | {"methods": [m for m in figure["methods"] if str(m) not in labels]}
            if not figure["methods"]:
                continue
        if not (isinstance(figure, dict) and str(figure.get("scan")) in scans):
            figures.append(figure)
    return report | {"figures": figures}

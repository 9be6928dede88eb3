"""Writes summary.csv, differences.csv, figures/ and the self-contained report.html."""

import base64
import functools
import io
import json
import re
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from jaxbf.families.metric import Quantity
from jaxbf.report import advice, plots
from jaxbf.runtime import helpers
from jaxbf.store import paired, summary
from jaxbf.store.exhibits import Exhibits
from jaxbf.store.folder import replacing
from jaxbf.store.results import sweep_axes
from jaxbf.store.verdicts import verdicts
from jaxbf.study.document import flatten

_FORMATS = ("png", "pdf")
_MOST_ROWS = 400


def write(dataset: xr.Dataset, folder: Path, shown: list[plots.Plot], exhibits: Exhibits) -> Path:
    """Write the report into `folder`, and give the page's path."""
    quantities, page = summary.quantities(dataset), folder / "report.html"
    table = summary.summarize(dataset, quantities)
    differences = paired.differences(dataset, quantities[0])
    for name, rows in {"summary.csv": table, "differences.csv": differences}.items():
        with replacing(folder / name) as partial:
            partial.write_text(summary.to_csv(rows), encoding="utf-8")
    first = dataset["method"].values[0]
    _remove_figures_of(page, folder / "figures")
    shown = [plot for plot in shown if plot.can_be_drawn(exhibits)]
    jobs = [functools.partial(_render, plot, exhibits) for plot in shown]
    # A style that the caller has set in this process would not reach a helper.
    rendered = helpers.share(jobs) if _is_as_configured() else [job() for job in jobs]
    figures = [(p, _save(p, files, folder)) for p, files in zip(shown, rendered, strict=True)]

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"number": summary.number, "setting": _setting}
    html = environment.get_template("page.html.jinja").render(
        about=dataset.attrs,
        trials=dataset.sizes["trial"],
        axes=sweep_axes(dataset),
        settings=_settings(dataset),
        confidence=summary.CONFIDENCE,
        summaries=_summaries(table, quantities),
        headline=quantities[0],
        differences=differences[differences["against"] == first].to_dict("records"),
        outage_db=summary.report_keys(dataset).outage_db,
        interval_width=json.loads(dataset.attrs["study"]).get("interval_width"),
        warnings=advice.warnings(dataset, exhibits),
        most_rows=_MOST_ROWS,
        statuses=summary.status_counts(dataset),
        checks=verdicts(dataset),
        checked=int(dataset["checked"].sum()),
        figures=figures,
    )
    with replacing(page) as partial:
        partial.write_text(html, encoding="utf-8")
    return page


def _setting(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else f"{text[:100]} … (whole in results.nc)"


def _settings(dataset: xr.Dataset) -> dict[str, list[tuple[str, Any]]]:
    """The study's keys, grouped as its file's tables are."""
    study = json.loads(dataset.attrs["study"])
    tables = {name: study.pop(name, {}) for name in ("scenario", "sweep", "bound")}
    tables |= {f"methods.{label}": table for label, table in study.pop("methods").items()}
    tables |= {f"scans.{name}": table for name, table in study.pop("scans", {}).items()}
    del study["title"]
    study.get("report", {}).pop("figures", None)
    return {name: list(flatten(keys)) for name, keys in {"study": study, **tables}.items() if keys}


def _summaries(table: pd.DataFrame, quantities: Any) -> list[tuple[Quantity, list[dict]]]:
    rows = [(q, table[table["quantity"] == q.name].to_dict("records")) for q in quantities]
    return [(quantity, own) for quantity, own in rows if own]


def _remove_figures_of(page: Path, folder: Path) -> None:
    """Remove the figures of an earlier report, and none of the user's own files."""
    if page.exists():
        earlier = page.read_text(encoding="utf-8", errors="replace")
        for name in re.findall(r'<figure id="([\w-]+)">', earlier):
            for suffix in _FORMATS:
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)


def _is_as_configured() -> bool:
    now, configured = dict.items(matplotlib.rcParams), matplotlib.rcParamsOrig
    return all(key in ("backend", "interactive") or configured[key] == value for key, value in now)


def _render(plot: plots.Plot, exhibits: Exhibits) -> dict[str, bytes]:
    """A figure in each format."""
    files = {suffix: io.BytesIO() for suffix in _FORMATS}
    with matplotlib.rc_context(plots.STYLE):
        figure = Figure()
        plot.onto(figure.add_subplot(), exhibits)
        for suffix, file in files.items():
            figure.savefig(file, format=suffix)
            figure.set_layout_engine("none")  # Laying out takes longer than drawing.
    return {suffix: file.getvalue() for suffix, file in files.items()}


def _save(plot: plots.Plot, files: dict[str, bytes], folder: Path) -> str:
    """Write a figure's files, and give its PNG in base 64."""
    (folder / "figures").mkdir(exist_ok=True)
    for suffix, content in files.items():
        (folder / "figures" / f"{plot.name}.{suffix}").write_bytes(content)
    return base64.b64encode(files["png"]).decode()

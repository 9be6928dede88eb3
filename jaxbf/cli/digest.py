"""The few lines that a finished run prints."""

import textwrap
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from jaxbf.core.solution import Status
from jaxbf.store.results import open_results, sweep_axes


def show(folder: Path) -> None:
    """Print each method's mean, failures and agreement with CVXPY, and where the report is."""
    from jaxbf.report import page
    from jaxbf.store import summary  # Matplotlib is slow to import.

    with open_results(folder) as dataset:
        counts, checks = summary.status_counts(dataset), summary.check_results(dataset)
        headline = page.CONTENTS[dataset.attrs["family"]].QUANTITIES[0]
        advice, means = page.advice(dataset), {}
        if not sweep_axes(dataset):
            rows = summary.summarize(dataset, [headline]).to_dict("records")
            means = {row["method"]: page.number(row["mean"]) for row in rows}

    table = Table("Method", box=box.SIMPLE_HEAD)
    columns = ["Solved", "Fallback", "Other statuses", "Off CVXPY by"]
    for column in [headline.label, *columns] if means else columns:
        table.add_column(column, justify="right")
    for label, row in counts.iterrows():
        others = row.drop([Status.SOLVED.name, "fallback"])
        largest = checks.loc[label, "largest"]
        table.add_row(
            label,
            *([means.get(label, "")] if means else []),
            f"{row[Status.SOLVED.name]:,}",
            f"{row['fallback']:,}",
            ", ".join(f"{count:,} {name}" for name, count in others.items() if count) or "0",
            "" if pd.isna(largest) else f"{largest:.0e}",
        )
    Console(markup=False, highlight=False).print(table)
    for text in advice:
        print(textwrap.fill(text, 100), end="\n\n")
    print(f"Report: {folder / 'report.html'}")

"""The few lines that a finished run prints."""

import sys
import textwrap
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from jaxbf.core.solution import Status
from jaxbf.engine import replay
from jaxbf.report import advice
from jaxbf.store import summary
from jaxbf.store.results import open_results, sweep_axes
from jaxbf.store.verdicts import verdicts


def show(folder: Path) -> None:
    """Print each method's mean, failures and check, and any warnings."""
    with open_results(folder) as dataset:
        counts, checks = summary.status_counts(dataset), {v.label: v for v in verdicts(dataset)}
        exhibits = replay.exhibits(dataset, advice.trials_shown(dataset))
        warnings, means = advice.warnings(dataset, exhibits), {}
        headline = summary.quantities(dataset)[0]
        if not sweep_axes(dataset):
            rows = summary.summarize(dataset, [headline]).to_dict("records")
            means = {row["method"]: summary.number(row["mean"]) for row in rows}

    table = Table("Method", box=box.SIMPLE_HEAD)
    columns = ["Solved", "Fallback", "Other statuses", "Checked", "Off by"]
    for column in [headline.label, *columns] if means else columns:
        table.add_column(column, justify="right")
    for label, row in counts.iterrows():
        others = row.drop([Status.SOLVED.name, "fallback"])
        check = checks.get(str(label))
        table.add_row(
            label,
            *([means.get(label, "")] if means else []),
            f"{row[Status.SOLVED.name]:,}",
            f"{row['fallback']:,}",
            ", ".join(f"{count:,} {name}" for name, count in others.items() if count) or "0",
            f"{check.compared} of {check.compared + check.not_made}" if check else "",
            f"{check.largest:.0e}" if check and check.compared else "",
        )
    Console(markup=False, highlight=False).print(table)
    for text in warnings:
        print(textwrap.fill(f"Warning: {text}", 100), end="\n\n")
    sys.stdout.flush()

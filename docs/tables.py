"""Writes the manual's tables of methods and metrics from the families' own tables.

    python docs/tables.py

A table lies between `<!-- NAME -->` and `<!-- end -->`. A test fails if one is out of date.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxbf.core.settings import Settings
from jaxbf.families import FAMILIES
from jaxbf.families.family import Family
from jaxbf.families.receive.requirements import KEYS

Rows = Iterator[Iterable[str]]


def code(names: Iterable[str]) -> str:
    """Names as a list in a cell."""
    return ", ".join(f"`{name}`" for name in names)


def options(model: type[Settings]) -> Iterator[str]:
    """Each with its default. Required ones are bold."""
    for name, field in model.model_fields.items():
        default = getattr(field.default, "fixed", field.default)
        if field.is_required():
            yield f"**`{name}`**"
        elif default is None:
            yield f"`{name}`"
        else:
            yield f"`{name}` ({default:g})" if type(default) is float else f"`{name}` ({default})"


def methods(family: Family) -> Rows:
    """Methods whose rows would be the same share one."""
    yield "Method", "Options", "Needs in `[scenario]`", "`tune` varies"
    names = defaultdict(list)
    for name, solver in family.methods.items():
        reads = solver.reads(solver.options.parse(solver.example))
        needs = code(dict.fromkeys(KEYS[part] for part in reads if part in KEYS))
        tunes = code([solver.tunes] if solver.tunes and not solver.method.on_host else [])
        names[", ".join(options(solver.options)).lower(), needs, tunes].append(name)
    yield from ((code(each), *cells) for cells, each in names.items())


def checks(family: Family) -> Rows:
    """Methods with one check and fallback share a row."""
    yield "Method", "The check compares", "Falls back"
    names = defaultdict(list)
    bounds = {f"[bound] {name}": solver for name, solver in family.bounds.items()}
    for name, solver in {**family.methods, **bounds}.items():
        if check := solver.method.check:
            names[check.meaning, "yes" if solver.method.fallback else "no"].append(name)
    yield from (
        (code(each), what[0].upper() + what[1:], yes) for (what, yes), each in names.items()
    )


def metrics(family: Family) -> Rows:
    """Those that are always stored come first."""
    yield "Variable", "By method", "Only with `store`", "Meaning"
    for name, metric in sorted(family.metrics.items(), key=lambda item: item[1].optional):
        meaning = metric.long_name[0].upper() + metric.long_name[1:]
        meaning += f", along {code(metric.axes)}" if metric.axes else ""
        yield code([name]), "yes" * (metric.of == "method"), "yes" * metric.optional, meaning


def updated(text: str) -> str:
    """A page with each of its tables written anew."""

    def table(found: re.Match) -> str:
        write = {"methods": methods, "checks": checks, "metrics": metrics}[found[2]]
        head, *rows = (
            f"| {' | '.join(row)} |".replace("  ", " ") for row in write(FAMILIES[found[1]])
        )
        rule = "|---" * (head.count("|") - 1) + "|"
        return "\n".join([f"<!-- {found[1]} {found[2]} -->", head, rule, *rows, "<!-- end -->"])

    return re.sub(r"<!-- ([\w-]+) (\w+) -->.*?<!-- end -->", table, text, flags=re.S)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(updated(page.read_text(encoding="utf-8")), encoding="utf-8")

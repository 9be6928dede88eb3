"""Turns spans of trials into chunks on a Dask cluster.

Workers get the resolved study and return their chunks, so they need none of the caller's files.
"""

import contextlib
import functools
import itertools
import json
import math
import sys
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from jaxbf.core.errors import InputError
from jaxbf.engine import compute, devices
from jaxbf.engine.sizing import Sizer
from jaxbf.store import results
from jaxbf.store.chunk import Chunk, Span
from jaxbf.study import description
from jaxbf.study.model import Study

_CPU_TASKS = 64, 2**14
_GPU_TASKS = 16, 2**18
"""How many tasks a study is cut into, and the most trials in one. A GPU needs long ones."""


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install jaxbf's cluster extra: pip install '.[cluster]'."
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    with client:
        yield client


def distribute(
    client: Any, study: Study, spans: Iterable[Span], chunk: int | None, device: str | None
) -> Generator[Chunk, None, None]:
    """The spans' chunks as they finish. Dask gives a lost worker's tasks to another."""
    import distributed

    total = len(study.points) * study.header.trials
    count, longest = _GPU_TASKS if device == "gpu" else _CPU_TASKS
    length = chunk or min(longest, max(256, math.ceil(total / count)))
    length = min(length, study.header.trials)
    tasks = (
        Span(span.point, start, min(start + length, span.stop))
        for span in spans
        for start in range(span.start, span.stop, length)
    )
    work = functools.partial(
        _work, json.dumps(study.resolved()), results.version("jaxbf"), device, length, chunk
    )
    if not client.nthreads():
        print("The scheduler has no workers yet; waiting for `dask worker`.", file=sys.stderr)
    running = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        # A few tasks for each worker keep it busy, and keep unsaved results few.
        room = 3 * max(1, len(client.nthreads())) - running.count()
        for span in itertools.islice(tasks, max(0, room)):
            running.add(client.submit(work, span, pure=False))

    top_up()
    for finished in running:
        try:
            chunks = finished.result()
        except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
            raise InputError(
                f"The cluster lost a task: {error}\nSee that the scheduler runs and every worker "
                "has jaxbf and enough memory. The same command then resumes."
            ) from None
        top_up()
        yield from chunks


def _work(
    document: str, version: str, device: str | None, length: int, chunk: int | None, span: Span
) -> list[Chunk]:
    if version != (own := results.version("jaxbf")):
        raise InputError(f"A worker has jaxbf {own}, not {version}. Install one version on all.")
    devices.require(device)
    study, sizer = _prepared(document, length, chunk)
    return list(compute.compute(study, [span], sizer))


@functools.lru_cache(maxsize=4)
def _prepared(document: str, length: int, chunk: int | None) -> tuple[Study, Sizer]:
    study = description.load(json.loads(document))
    return study, Sizer(study, length, chunk, share=False)

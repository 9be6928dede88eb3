"""How many trials a chunk takes: enough to hide Python's overhead, and no more than fit."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxbf.core import schedule, tiles
from jaxbf.core.errors import InputError
from jaxbf.study import devices, kernels
from jaxbf.study.description import Point, Study

_SHARE_OF_MEMORY = 0.8


class Sizer:
    """Chooses a size for each point, compiling its programs to learn their memory."""

    def __init__(self, study: Study, trials: int, chunk: int | None) -> None:
        """`trials` is how many are usually asked for at once; `chunk` is the user's choice."""
        self._study, self._trials, self._chunk = study, trials, chunk
        self._sizes: dict[Any, int] = {}

    def size(self, point: Point) -> int:
        """The same for all points whose programs are the same."""
        shapes = _shapes(point)
        if shapes not in self._sizes:
            with jax.enable_x64(True):
                self._sizes[shapes] = self._fitting(point, self._wanted(point))
        return self._sizes[shapes]

    def shrink(self, point: Point, failed: int) -> None:
        """Learn that a chunk of this size ran out of memory."""
        if failed == 1:
            raise InputError(
                "The device ran out of memory on a single trial. Free its memory, or use fewer "
                "elements, users, snapshots or starts."
            )
        self._sizes[_shapes(point)] = min(self.size(point), failed // 2)

    def _wanted(self, point: Point) -> int:
        if self._chunk:
            return min(self._chunk, self._trials)
        draw = kernels.programs(self._study, point, 1)["the scenario"].trace().out_info[0]
        largest = tiles.chunk(self._trials, tiles.bytes_per_trial(draw))
        return math.ceil(self._trials / math.ceil(self._trials / largest))

    def _fitting(self, point: Point, size: int) -> int:
        workers = tiles.workers()
        sharing = len(workers) if schedule.for_cpu() else 1
        room = _SHARE_OF_MEMORY * devices.memory(workers[0])
        while True:
            programs = kernels.programs(self._study, point, size, workers[0])
            with ThreadPoolExecutor(max(2, len(workers))) as pool:
                used = dict(zip(programs, pool.map(memory_use, programs.values()), strict=True))
            # One program runs at a time, but the outputs of two chunks wait for the host.
            peak = sharing * (max(map(sum, used.values())) + 2 * sum(o for _, o in used.values()))
            if peak <= room:
                return size
            if size == 1:
                raise InputError(
                    f"The study needs {peak / 1e9:.3g} GB even a trial at a time, most of it for "
                    f"{max(used, key=lambda label: sum(used[label]))}, and the device has "
                    f"{room / 1e9:.3g} GB to spare. Use fewer elements, users, snapshots or starts."
                )
            size = max(1, min(size // 2, int(size * room / peak)))


def memory_use(program: kernels.Program) -> tuple[int, int]:
    """Compile a program, and give the bytes of its work space and of its outputs."""
    with jax.enable_x64(True):
        used = program.trace().lower().compile().memory_analysis()
    return used.temp_size_in_bytes, used.output_size_in_bytes


def _shapes(point: Point) -> Any:
    leaves, structure = jax.tree.flatten(
        [point.scenario, *(t.options for t in point.tasks.values())]
    )
    methods = tuple(task.method for task in point.tasks.values())
    return structure, tuple(map(np.shape, leaves)), methods, point.precision

"""How many trials a kernel call takes: enough to hide its overhead, and no more than fit."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from jaxbf.core.errors import InputError
from jaxbf.engine import kernels, layout
from jaxbf.engine.layout import Layout
from jaxbf.engine.sweep import SCENARIO, Sweep
from jaxbf.runtime import schedule, tiles, workers
from jaxbf.runtime.footprint import footprint
from jaxbf.runtime.workers import Team
from jaxbf.study.model import Point, Study

LONG_STUDY = 10**6
"""Trials, enough that a study takes the largest chunks that it can."""

_SHARE_OF_MEMORY = 0.8
_MOST_STORED_BYTES = 2**29
"""Of one device's chunk, so that the host's memory does not grow with the trials."""
_MOST_IN_A_BRIEF_CHUNK = 2**14
"""Where a point may stop early, or where CVXPY solves every trial before any is saved."""
_FEWEST_POINTS_TO_SHARE_A_CPU = 100
"""With fewer, the loop over a call's points takes longer to compile than it saves."""
_MOST_IN_A_SHARED_CPU_CALL = 256
"""Points differ in their work, so fewer and longer calls would leave cores idle at the end."""


class _Need(NamedTuple):
    """A program's bytes on each device."""

    work: int
    outputs: int


class Sizer:
    """Chooses a layout for each group of points, compiling its programs to learn their memory."""

    def __init__(
        self,
        study: Study,
        trials: int,
        chunk: int | None,
        *,
        share: bool = True,
        teams: Sequence[Team] = (),
        memory: float | None = None,
    ) -> None:
        """`trials` is how many are usually asked for at once; `chunk` is the user's choice.

        Points `share` calls if that pays. The workers and their memory default to this machine's.
        """
        self.sweep, self.teams = Sweep(study), list(teams or workers.teams())
        self._study, self._trials, self._chunk = study, trials, chunk
        tasks = (task for point in study.points for task in point.tasks.values())
        self._brief = study.header.interval_width or any(
            task.solver.method.on_host for task in tasks
        )
        # The seconds of a shared call would belong to no one point.
        self._share = share and not self._brief and "seconds" not in study.header.store
        self._room = _SHARE_OF_MEMORY * (memory or workers.memory_each(self.teams))
        self._layouts: dict[int, Layout] = {}
        self._by_draw: dict[Any, Layout] = {}

    def layout(self, point: int) -> Layout:
        """The same for all points of a group."""
        group = self.sweep.groups[point]
        if group not in self._layouts:
            with jax.enable_x64(True), schedule.pinned():
                self._layouts[group] = self._chosen(point)
        return self._layouts[group]

    def shrink(self, point: int, failed: Layout) -> None:
        """Learn that a call of this layout ran out of memory."""
        if failed.trials == 1:
            raise workers.no_room()
        if self.layout(point).trials >= failed.trials:
            self._layouts[self.sweep.groups[point]] = self._within(failed.trials // 2)

    def _chosen(self, point: int) -> Layout:
        sample = 1 if schedule.for_cpu() else tiles.MOST_ON_A_GPU
        draw = kernels.programs(self._study, self._study.points[point], sample)[SCENARIO].trace()
        draws = draw.out_info[0]
        if schedule.for_cpu():
            return self._fitting(point, self._for_cpu(tiles.bytes_per_trial(draws)))
        # Scenarios whose draws are alike share their methods' programs, at one size only.
        alike = jax.tree.structure(draws), tuple(jax.tree.leaves(draws))
        guess = self._by_draw.get(alike) or self._for_gpu(draw)
        self._by_draw[alike] = self._fitting(point, self._likely_to_fit(point, guess))
        return self._by_draw[alike]

    def _for_cpu(self, draw_bytes: int) -> Layout:
        if self._chunk:
            return self._within(self._chunk)
        most = tiles.cpu_chunk(self._trials, draw_bytes, sum(map(len, self.teams)))
        alone = layout.by_point(self._trials, most, len(self.teams[0]))
        if len(self._study.points) < _FEWEST_POINTS_TO_SHARE_A_CPU:
            return alone
        return self._cheapest(alone, tiles.cpu_block(_MOST_IN_A_SHARED_CPU_CALL, draw_bytes))

    def _for_gpu(self, draw: Any) -> Layout:
        """A guess from the scenario alone, so that most methods are traced only once."""
        if self._chunk:
            return self._within(self._chunk)
        each = footprint(draw) / tiles.MOST_ON_A_GPU + 3 * tiles.bytes_per_trial(draw.out_info)
        most = _MOST_IN_A_BRIEF_CHUNK if self._brief else tiles.MOST_ON_A_GPU
        return self._within(min(most, self._room / each))

    def _within(self, most: float) -> Layout:
        """The best layout that gives a device at most so many trials."""
        most = max(1, int(most))
        length = min(most, math.ceil(self._trials / len(self.teams[0])))
        if self._chunk:  # Which is kept to the trial, where it can be.
            return self._cheapest(Layout(length), most)
        return self._cheapest(layout.by_point(self._trials, most, len(self.teams[0])), most)

    def _cheapest(self, alone: Layout, most: int) -> Layout:
        if not self._share:
            return alone
        groups, threads, devices = self.sweep.group_sizes, len(self.teams), len(self.teams[0])
        return layout.cheapest(alone, most, self._trials, groups, threads, devices)

    def _likely_to_fit(self, point: int, guess: Layout) -> Layout:
        """Traces err high, and cost far less than compiling a size that is then too large."""
        if self._chunk:
            return guess
        programs = self._programs(point, guess)
        needs = [_estimated(program, len(self.teams[0])) for program in programs.values()]
        columns = [program.trace().out_info[1] for program in programs.values()]
        stored = tiles.bytes_per_trial([self._study.stored(each) for each in columns])
        most = min(guess.trials * self._room / _peak(needs), _MOST_STORED_BYTES / stored)
        return guess if guess.trials <= most else self._within(most)

    def _fitting(self, point: int, tried: Layout) -> Layout:
        while True:
            programs = self._programs(point, tried)
            try:
                needs = dict(zip(programs, self._on_threads(_compiled, programs), strict=True))
            except Exception as error:  # A GPU's compiler tries kernels out, on real memory.
                if not workers.is_out_of_memory(error):
                    raise
                if tried.trials == 1:
                    raise workers.no_room() from error
                tried = self._within(tried.trials // 2)
                continue
            if (peak := _peak(list(needs.values()))) <= self._room:
                return tried
            if tried.trials == 1:
                raise InputError(
                    f"The study needs {peak / 1e9:.3g} GB even a trial at a time, most of it for "
                    f"{max(needs, key=lambda label: sum(needs[label]))}, and a worker has "
                    f"{self._room / 1e9:.3g} GB to spare. Use fewer elements, users, snapshots or "
                    "starts."
                )
            tried = self._within(tried.trials * min(0.5, self._room / peak))

    def _programs(self, point: int, chosen: Layout) -> dict[str, kernels.Program]:
        team = self.teams[0]
        points = [point] * chosen.spans * len(team)
        shared = self.sweep.shared(points, chosen.length) if chosen.shared else None
        trials = chosen.trials * len(team)
        return kernels.programs(self._study, self._study.points[point], trials, team, shared)

    def _on_threads(self, function: Callable, programs: dict[str, kernels.Program]) -> list[Any]:
        with ThreadPoolExecutor(max(2, sum(map(len, self.teams)))) as pool:
            return list(pool.map(workers.with_context(function), programs.values()))


def gpu_chunk(study: Study, point: Point, memory: float, device: jax.Device) -> int:
    """The trials in a chunk of a long study at this point, on a GPU that can allocate `memory`.

    The point's programs are compiled for `device`, which need not be present.
    """
    with schedule.building_for("gpu"):
        alone = study._replace(sweep={}, points=[point])
        return Sizer(alone, LONG_STUDY, None, teams=[(device,)], memory=memory).layout(0).trials


def _peak(needs: list[_Need]) -> int:
    """One program works at a time, while the outputs of this chunk and the last are held."""
    return max(need.work for need in needs) + 2 * sum(need.outputs for need in needs)


def _estimated(program: kernels.Program, devices: int) -> _Need:
    traced = program.trace()
    outputs = tiles.bytes_per_trial(traced.out_info, batch_axes=0)
    given = tiles.bytes_per_trial(program.trials, batch_axes=0)
    # The footprint has the whole team's arguments and outputs, and one device's work.
    return _Need(max(0, footprint(traced) - given - outputs), outputs // devices)


def _compiled(program: kernels.Program) -> _Need:
    used = program.trace().lower().compile().memory_analysis()
    return _Need(used.temp_size_in_bytes, used.output_size_in_bytes)

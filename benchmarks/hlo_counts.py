"""Counts the kernels, host syncs and memory traffic of a program that XLA compiled for a GPU.

A kernel moves all its operands and results, even those in a cache, except where it only takes or
puts a slice. A library call is one kernel. XLA's GPU runtime copies a loop's condition to the host
before each trip, unless it knows their number, and does the same for a branch.
"""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import NamedTuple

_SECONDS_A_KERNEL = 3e-6
_SECONDS_A_SYNC = 15e-6
_BYTES_A_SECOND = 1.5e12

_HEADING = re.compile(r"(?P<entry>ENTRY )?%(?P<name>\S+) \(.*\{")
_INSTRUCTION = re.compile(
    r" +(?:ROOT )?%(?P<name>\S+) = (?P<type>.+?) (?P<opcode>[a-z][a-z0-9-]*)"
    r"\((?P<operands>[^)]*)\)(?P<attributes>.*)"
)
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(?P<bits>\d+))\[(?P<shape>[\d,]*)\]")
_NAME = re.compile(r"%([\w.-]+)")
_TAKES_A_SLICE = ("slice", "dynamic-slice", "gather")
_PUTS_A_SLICE = {"dynamic-update-slice": 1, "scatter": 2}
"""With the place of the new values among the operands."""


@dataclasses.dataclass(frozen=True)
class Counts:
    """What some work costs a GPU."""

    kernels: float = 0
    syncs: float = 0
    bytes: float = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.kernels + other.kernels, self.syncs + other.syncs, self.bytes + other.bytes
        )

    def __mul__(self, times: float) -> "Counts":
        return Counts(self.kernels * times, self.syncs * times, self.bytes * times)

    def overhead(self, growth: float) -> float:
        """The modelled share of launches and syncs in the time of so many times the trials."""
        waiting = self.kernels * _SECONDS_A_KERNEL + self.syncs * _SECONDS_A_SYNC
        return waiting / (waiting + growth * self.bytes / _BYTES_A_SECOND)


class _Instruction(NamedTuple):
    opcode: str
    size: int
    operands: list[str]
    attributes: str

    def attribute(self, pattern: str) -> str:
        found = re.search(pattern, self.attributes)
        return found[1] if found else ""


_Computation = dict[str, _Instruction]
"""By name, in XLA's order, which ends with the result."""


def count(module: str, trips: Callable[[str], float]) -> Counts:
    """The cost of one run. `trips` gives those of a loop of unknown length, from its origin."""
    computations, entry = _read(module)

    def of_computation(name: str) -> Counts:
        steps = computations[name]
        return sum((of_instruction(step, steps) for step in steps.values()), Counts())

    def of_instruction(step: _Instruction, steps: _Computation) -> Counts:
        called = lambda role: step.attribute(rf"\b{role}=%([\w.-]+)")
        match step.opcode:
            case "fusion":
                return Counts(kernels=1, bytes=_traffic(computations[called("calls")]))
            case "custom-call" | "copy" | "sort":
                return Counts(1, 0, step.size + sum(steps[name].size for name in step.operands))
            case "call":
                return of_computation(called("to_apply"))
            case "conditional":
                branches = _NAME.findall(step.attributes.partition("metadata=")[0])
                return max(map(of_computation, branches), key=lambda c: c.bytes) + Counts(syncs=1)
            case "while":
                if known := step.attribute(r'"known_trip_count":\{"n":"(\d+)"'):
                    return of_computation(called("body")) * int(known)
                test = of_computation(called("condition")) + Counts(syncs=1)
                rounds = trips(step.attribute(r'op_name="([^"]*)"'))
                return test + (of_computation(called("body")) + test) * rounds if rounds else test
        return Counts()

    return of_computation(entry)


def _read(module: str) -> tuple[dict[str, _Computation], str]:
    computations: dict[str, _Computation] = {}
    name = entry = ""
    for line in module.splitlines():
        if heading := _HEADING.fullmatch(line):
            name = heading["name"]
            computations[name], entry = {}, name if heading["entry"] else entry
        elif found := _INSTRUCTION.fullmatch(line):
            size = sum(
                int(bits or 8) // 8 * math.prod(map(int, filter(None, shape.split(","))))
                for bits, shape in _ARRAY.findall(found["type"])
            )
            operands = _NAME.findall(found["operands"])
            step = _Instruction(found["opcode"], size, operands, found["attributes"])
            computations[name][found["name"]] = step
    return computations, entry


def _traffic(fused: _Computation) -> int:
    users: dict[str, list[str]] = {name: [] for name in fused}
    for name, step in fused.items():
        for operand in dict.fromkeys(step.operands):
            users[operand].append(name)

    def read(name: str) -> int:
        return min(fused[name].size, sum(read_by(user, name) for user in users[name]))

    def read_by(user: str, name: str) -> int:
        step = fused[user]
        if step.opcode == "bitcast" and users[user]:
            return read(user)
        if step.operands[0] == name and step.opcode in _TAKES_A_SLICE:
            return step.size
        return 0 if step.operands[0] == name and step.opcode in _PUTS_A_SLICE else fused[name].size

    def written(name: str) -> int:
        step = fused[name]
        if step.opcode in ("tuple", "bitcast"):
            return sum(map(written, step.operands))
        if step.opcode in _PUTS_A_SLICE:
            return fused[step.operands[_PUTS_A_SLICE[step.opcode]]].size
        return step.size

    parameters = (name for name, step in fused.items() if step.opcode == "parameter")
    return sum(map(read, parameters)) + written(next(reversed(fused)))

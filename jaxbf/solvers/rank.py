"""Why a covariance is singular."""

from typing import NamedTuple

import numpy as np

from jaxbf.solvers.covariance import rounding


class Rank(NamedTuple):
    """A covariance's rank as the solvers judge it, and what lowers it."""

    rank: int
    size: int
    dead: list[int]
    """Elements whose power is nothing, to within rounding."""
    few_snapshots: int | None
    """Their number, if it is below that of the other elements."""

    @classmethod
    def of(cls, covariance: np.ndarray, snapshots: int | None = None) -> "Rank":
        """For one Hermitian matrix."""
        levels = np.diag(covariance).real
        floor = rounding(covariance) * levels.max()  # type: ignore[arg-type]
        spectrum = np.linalg.eigvalsh(covariance.astype(np.complex128))
        # Beside a strong source a weak element can be below the floor without being dead.
        dead = np.flatnonzero(levels <= floor * np.median(levels) / (levels.max() or 1)).tolist()
        few = snapshots is not None and snapshots < len(levels) - len(dead)
        return cls(int((spectrum > floor).sum()), len(levels), dead, snapshots if few else None)

    def dead_elements(self) -> str:
        """As a clause."""
        names = ", ".join(map(str, self.dead))
        return f"element {names} is dead" if len(self.dead) == 1 else f"elements {names} are dead"

    def explain(self, otherwise: str) -> str:
        """As in "rank 47 of 48: element 46 is dead". `otherwise` is the cause if none is seen."""
        causes = [self.dead_elements()] if self.dead else []
        if self.few_snapshots is not None:
            causes.append(f"there are only {self.few_snapshots} snapshots")
        return f"rank {self.rank} of {self.size}: {' and '.join(causes) or otherwise}"

    def advice(self, revive: str, otherwise: tuple[str, str | None], load: str) -> str:
        """Why a method found it singular, and what to do. The caller words the remedies.

        `revive` mends dead elements, `otherwise` is a cause and its remedy if none is seen, and
        `load` always helps.
        """
        if self.rank == self.size:
            return (
                f"The covariance has the full rank of {self.size}, so the method's own choice is "
                "not unique. Change its rank, its number of sources or its constraints."
            )
        remedies = [revive] if self.dead else []
        if self.few_snapshots is not None:
            remedies.append(f"take at least {self.size} snapshots")
        remedy = " and ".join(remedies) or otherwise[1]
        either = f"{remedy}, or " if remedy else ""
        return f"The covariance has {self.explain(otherwise[0])}. To solve it, {either}{load}."

"""How far a sound method may be from its reference."""

from typing import Any

TIGHTEST = 1e-4
"""The loosest that any method promises by default, in double precision."""
_IN_SINGLE_PRECISION = 3e-2


def allowed(options: Any, precision: str) -> float:
    """A method is only as accurate as the thresholds on which it is asked to stop."""
    asked = 3 * max(getattr(options, name, None) or 0 for name in ("tolerance", "delta"))
    return max(TIGHTEST if precision == "double" else _IN_SINGLE_PRECISION, asked)

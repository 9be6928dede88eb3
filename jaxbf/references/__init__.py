"""Second opinions in NumPy and CVXPY: each problem's reference, its checks and its fallbacks.

Everything here starts from a public function's raw arguments, for one trial, and shares no
preparation or judgement with the fast solvers: an error that both made would cancel. Arithmetic
and results are in double precision. The input's precision only sets default tolerances, and what
counts as rounding. CVXPY is slow to import, so each function that needs it imports it.
"""

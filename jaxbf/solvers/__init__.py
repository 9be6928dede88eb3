"""A folder for each problem: its front door, a file for each method, and its CVXPY reference."""

"""Random draws: what is true, and what the solver is told."""

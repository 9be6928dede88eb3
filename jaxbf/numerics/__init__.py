"""Small-matrix kernels, root finding, the ADMM step and random numbers."""

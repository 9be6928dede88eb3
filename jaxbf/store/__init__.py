"""results.nc, its checkpoints, and the statistics of stored trials."""

"""Weights and spectra from a user's own files: the work behind `jaxbf solve` and `jaxbf scan`."""

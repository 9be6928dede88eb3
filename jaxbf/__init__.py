from jaxbf.solvers.max_min.api import max_min_bound, max_min_snr

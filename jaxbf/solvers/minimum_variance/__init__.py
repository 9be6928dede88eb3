"""What `worst_case` and `rmvb` share: minimise wᴴRw with Re wᴴa ≥ 1 over a set of responses a.

Section and equation numbers here and in the folders `worst_case`, `rmvb` and `baselines` are those
of "the chapter": Lorenz and Boyd, "Robust Minimum Variance Beamforming".
"""

"""What `worst_case` and `rmvb` share: minimise wᴴRw with Re wᴴa ≥ 1 over a set of responses a.

Section and equation numbers here and in the folder `baselines` are those of "the chapter":
Lorenz and Boyd, "Robust Minimum Variance Beamforming".
"""

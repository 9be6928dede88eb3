"""Max-min SNR beamforming: the weights that serve the worst-off of several users best.

Section and equation numbers in this folder are those of "the report": Yasotharan, "Solving the
Max-Min SNR Optimization Problem of Array Antenna Signal Processing", DRDC Ottawa TM 2012-120.
"""

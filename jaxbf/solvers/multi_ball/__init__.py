"""Robust beamforming over a union of balls.

Equation numbers in this folder are those of Lin, Huang, Yang and Xu, "Robust Adaptive Beamforming
with Multiple Signal Mismatch Constraints: A Sequential Convex Approximation Method".
"""

"""Robust beamforming for a signal whose covariance has any rank.

Section and equation numbers in this folder are those of Khabbazibasmenj and Vorobyov, "Robust
Adaptive Beamforming for General-Rank Signal Model With Positive Semi-Definite Constraint via
POTDC". R stands for its R̂ + γI, and P for its QᴴQ.
"""

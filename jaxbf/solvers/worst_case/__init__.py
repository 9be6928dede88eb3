"""Worst-case beamforming over a ball of steering vectors."""

"""Ellipsoids of array responses: fitting and calculus."""

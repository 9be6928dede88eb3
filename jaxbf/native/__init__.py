"""The compiled CPU kernels, which solve one trial in each lane of a vector.

The C++ files are named after their JAX twins, which define them. `runtime.twins` calls them.
"""

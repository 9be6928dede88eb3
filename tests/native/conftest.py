import os

import pytest

from jaxbf.native import loader


@pytest.fixture(scope="session")
def instruction_sets():
    """All that this processor has. Only a run that asks for JAX's kernels may lack the others."""
    if os.environ.get(loader.VARIABLE) == loader.JAX:
        pytest.skip(f"{loader.VARIABLE} is {loader.JAX}")
    return loader.instruction_sets()

import pytest
from smps_cases import save

import stochlit as sl


@pytest.fixture
def read(tmp_path):
    """Reads the bakery, with the given texts in place of some of its files."""
    return lambda **texts: sl.read_smps(save(tmp_path, **texts))

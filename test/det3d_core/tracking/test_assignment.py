import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from det3d_core.tracking.assignment import assign


@pytest.mark.parametrize("digits", [0, 6], ids=["ties", "distinct"])
@given(st.integers(0, 30), st.integers(0, 30), st.floats(-3, 3), st.integers(0, 1000))
def test_the_total_equals_scipys(digits, rows, columns, mean, seed):
    gains = np.random.default_rng(seed).normal(mean, 2, (rows, columns)).round(digits)
    chosen = assign(gains)
    paired = np.flatnonzero(chosen >= 0)
    assert len(set(chosen[paired])) == len(paired)
    assert (gains[paired, chosen[paired]] > 0).all()
    best = gains.clip(0)[linear_sum_assignment(gains.clip(0), maximize=True)].sum()
    assert gains[paired, chosen[paired]].sum() == pytest.approx(best)

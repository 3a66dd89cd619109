import numpy as np
import pytest

import matvec_games as mg

pd = pytest.importorskip("pandas")


@pytest.mark.parametrize("column", [list("abcd"), pd.date_range("2020-01-01", periods=4)])
@pytest.mark.parametrize("solver", [lambda X, _: mg.solve(X), mg.soft_margin, mg.max_margin])
def test_a_column_that_is_not_numbers_is_named(solver, column):
    with pytest.raises(TypeError, match="column 'when'"):
        solver(pd.DataFrame({"size": np.arange(4.0), "when": column}), [0, 0, 1, 1])

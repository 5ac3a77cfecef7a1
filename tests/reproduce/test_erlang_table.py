import pytest

import stpsa
from stpsa.reproduce.erlang_table import findings, fit_table_4


def test_table_4_is_reproduced_until_age_82():
    rows = fit_table_4(until_age=82)
    assert "+92% for a white female of 75" in findings(rows)[0]
    apart = (rows["stages"] - rows["printed_stages"]).abs()
    assert len(rows) == 48
    assert (apart == 0).sum() >= 42
    assert apart.max() <= 1
    assert (rows["max_error"] - rows["printed_max_error"]).abs().max() <= 0.006
    with pytest.warns(stpsa.StpsaWarning, match="overstates life expectancy"):
        alone = stpsa.fit_mortality("us-1986-white-female", age=60, until_age=82)
    assert alone.max_error == pytest.approx(rows.loc[("white", "female", 60), "max_error"])
    assert alone.whole_table_error > 5 * alone.max_error

import math

import pandas as pd

from stpsa.report.tables import DisplayTable, json_document, records

FRAME = pd.DataFrame(
    {"r_hat": [1.0, math.inf], "relative_error": [0.5, None], "best": [True, False]},
    pd.Index(["a_b", "c"], name="strategy"),
)


def test_our_columns_get_words_and_users_columns_keep_their_names():
    ours = DisplayTable("", "", FRAME).columns()
    assert [column.heading for column in ours] == ["Strategy", "R-hat", "Relative error", "Best"]
    assert [column.cells for column in ours] == [["a_b", "c"], ["1", "∞"], ["0.5", ""], ["yes", ""]]
    theirs = DisplayTable("", "", FRAME, label=str).columns()
    assert [column.heading for column in theirs] == ["Strategy", *FRAME]


def test_json_has_no_infinity():
    last = {"strategy": "c", "r_hat": None, "relative_error": None, "best": False}
    assert json_document(FRAME, "rows")["rows"][1] == last


def test_a_column_named_like_the_index_keeps_its_values_in_json():
    data = pd.DataFrame({"time": [0.25]}, pd.Index([3], name="time"))
    assert records(data) == [{"time": 3, "time_": 0.25}]

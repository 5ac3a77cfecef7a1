import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from stpsa import cea, write_report
from stpsa.report.export.workbook import workbook_bytes
from stpsa.report.page import Section
from stpsa.report.tables import DisplayTable


def test_the_workbook_holds_the_report(make_model, tmp_path):
    report = write_report(make_model(("=1+1", "007")), tmp_path, draws=50)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    front = " ".join(cell.value or "" for cell in book["Conclusion"]["A"])
    assert all(sentence in front for sentence in report.conclusion)
    assert len(book.sheetnames) == 1 + len(list(tmp_path.glob("tables/*.csv")))
    assert {"assumptions", "parameters", "icers", "ceac"} <= set(book.sheetnames)
    assert {c.data_type for sheet in book for row in sheet for c in row} == {"s", "n"}
    assert book["icers"]["B4"].value == pytest.approx(report.draws.costs[0].mean(), rel=1e-14)
    back = cea(tmp_path / "results.xlsx", sheet="icers")
    assert back.strategies == ("=1+1", "007")
    assert back.effects[:, 0] == pytest.approx(report.draws.effects.mean(axis=1), rel=1e-14)


def test_odd_cells_and_names():
    names = ["<r>a & b</r>", "{=A1}", "https://example.org"]
    data = pd.DataFrame({"x": [np.inf, np.nan, 1e-9]}, pd.Index(names, name="name"))
    tables = [
        DisplayTable(name, "=2", data) for name in ("a" * 40, "a" * 41, "b", "B", "conclusion")
    ]
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes("T", [Section("S", [], tables)], {})))
    assert len(book.sheetnames) == 6
    assert list(book["b"].values)[3:] == list(zip(names, ["∞", None, 1e-9], strict=True))

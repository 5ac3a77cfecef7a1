import datetime
import zipfile

import openpyxl
import pytest

from stpsa import limits
from stpsa.errors import DataError, StpsaWarning
from stpsa.io.table import read_table
from stpsa.survival.life_table import load_life_table


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "b.xlsx")
        return tmp_path / "b.xlsx"

    return save


def test_the_sheet_with_the_columns_is_found(save):
    path = save(Notes=[["About"]], Data=[["Title"], [], [None, "t", "v"], [None, 1, 1.234]])
    table = read_table(path, required=["t", "v"])
    assert (table.texts("t"), list(table.numbers("v"))) == (["1"], [1.234])
    assert str(table.place(0)).endswith("b.xlsx, line 4, Data")


def test_a_choice_of_sheets(save):
    path = save(A=[["v"], [1]], B=[["v"], [2]])
    assert read_table(path, sheet="b").numbers("v") == [2]
    with pytest.raises(DataError, match=r"'A', 'B'.*--sheet"):
        read_table(path, required=["v"])
    with pytest.raises(DataError, match="no sheet 'C'"):
        read_table(path, sheet="C")


def test_life_tables_on_sheets_named_by_sex(save):
    def table(q):
        ages = [0, datetime.date(2020, 4, 1), datetime.date(2020, 5, 9), datetime.date(2014, 10, 1)]
        return [["Age", "nqx"], *([age, q] for age in ages)]

    path = save(
        Contents=[["Tables by age"]], Males=table(0.2), Females=table(0.1), Total=table(0.15)
    )
    for options, p in [
        ({"sex": "male"}, 0.8),
        ({"sheet": "females"}, 0.9),
        ({"sex": "both"}, 0.85),
    ]:
        with pytest.warns(StpsaWarning, match="ends at age 10"):
            survival = load_life_table(path, **options).survival(0, [1, 5, 10, 15])
        assert survival == pytest.approx([p, p**2, p**3, p**4])
    with pytest.raises(DataError, match=r"--sheet.*'Males', 'Females', 'Total'"):
        load_life_table(path)


def test_limits(save, monkeypatch):
    path = save(A=[["v"], [1]])
    book = openpyxl.load_workbook(path)
    book["A"]["XFD2000"] = 1
    book.save(path)
    with pytest.raises(DataError, match="stray cell"):
        read_table(path)
    monkeypatch.setattr(limits, "DATA_BYTES", 1000)
    with pytest.raises(DataError, match="Unzipped"):
        read_table(path)


def test_entities_and_damage(save):
    path = save(A=[["v"], [1]])
    whole = path.read_bytes()
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    with pytest.raises(DataError, match="entities"):
        read_table(path)
    for content in (whole[:900], b"\xd0\xcf\x11\xe0" + bytes(900)):
        path.write_bytes(content)
        with pytest.raises(DataError, match="cannot be read"):
            read_table(path)

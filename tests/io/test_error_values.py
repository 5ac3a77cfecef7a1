import struct
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from stpsa import DataError, StpsaWarning, cea, load_life_table
from stpsa.io.failed_formulas import xls_errors
from stpsa.io.grid import read_grids
from stpsa.io.table import read_table

ERRORS = ["#NUM!", "#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#NAME?", "#NULL!"]
HEADER = ["cost_A", "qaly_A", "cost_B", "qaly_B"]


@pytest.fixture
def save(tmp_path):
    def save(rows, kind="xlsx"):
        path = tmp_path / f"b.{kind}"
        if kind == "csv":
            lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
            path.write_text("\n".join(lines), encoding="utf-8")
            return path
        book = openpyxl.Workbook()
        book.active.title = "Data"
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path

    return save


@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("error", ERRORS)
def test_a_row_of_errors_is_named(save, error, line):
    rows = [HEADER, [1, 2, 3, 4], [2, 3, 4, 5]]
    rows.insert(line - 1, [error] * 4)
    with pytest.raises(DataError) as raised:
        cea(save(rows, "xlsm" if line == 3 else "xlsx"))
    assert f"Data > cost_B: Cell C{line} holds an error value: '{error}'" in str(raised.value)


@pytest.mark.parametrize("place", [1, 2, 3])
@pytest.mark.parametrize(
    "error", [*ERRORS, "#SPILL!", "#GETTING_DATA", "#¡NUM!", "#NV", "#ДЕЛ/0!", "Err:502", "#####"]
)
def test_the_same_as_text(save, error, place):
    rows = [["t", "v"], [1, 2], [2, 3]]
    rows.insert(place, [error] * 2)
    with pytest.raises(DataError, match=f"line {place + 1}, v: The cell holds"):
        read_table(save(rows, "csv")).numbers("v")


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([["Regimen", "cost", "qaly"], ["A", 1, 2], [], ["B", "#NUM!", "#NUM!"]], "B4"),
        ([["Regimen", "cost", "qaly"], ["A", 1, 2], ["#REF!", 2, 3]], "A3"),
        ([["Regimen", "cost", "qaly"], ["A", 1, "#N/A"], ["B", 2, "#N/A"]], "C2"),
        ([["Regimen", "cost", "qaly"], ["A", "#N/A", "#N/A"], ["B", "#N/A", "#N/A"]], "B2"),
        ([[None, "A", "B"], ["cost", 1, 2], ["qaly", 3, "#NUM!"]], "C3"),
        ([[None, "A", "B"], ["cost", 1, 2], ["qaly", "#NUM!", "#NUM!"]], "B3"),
        ([[*HEADER[:2], "#REF!", "#REF!"], [1, 2, 3, 4]], "C1"),
        ([HEADER, ["#NUM!"] * 4], "A2"),
    ],
)
def test_errors_elsewhere_in_results(save, rows, cell):
    with pytest.raises(DataError, match=f"Cell {cell} holds"):
        cea(save(rows))


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_errors_that_are_not_used_do_not_block(save, kind):
    rows = [
        ["Run on", "#NAME?"],
        ["Regimen", "cost", "qaly", "ICER", None, None],
        ["A", 1, 2, "#DIV/0!", None, "#REF!"],
        ["B", 3, 4, 1, None, None],
        [None, None, None, "#DIV/0!"],
        [],
        ["Check", "#REF!"],
    ]
    assert cea(save(rows, kind)).values.tolist() == [[[1], [2]], [[3], [4]]]


def test_formulas_without_a_value(save, tmp_path):
    with pytest.raises(DataError, match="Cell B3 holds a formula whose value was never saved"):
        read_table(save([["t", "v"], [1, 2], ["=A2+1", "=B2+1"]])).numbers("v")

    def written(*values):
        with xlsxwriter.Workbook(tmp_path / "w.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write(0, 0, "v")
            for row, value in enumerate(values, 1):
                sheet.write_formula(row, 0, "=B1", None, value)
        return read_table(tmp_path / "w.xlsx").numbers("v").tolist()

    assert written(0, 7) == [0, 7]
    with pytest.raises(DataError, match="Cell A2 holds a formula"):
        written(0, 0)
    with pytest.raises(DataError, match="Cell A3 holds an error value: '#DIV/0!'"):
        written(1, "#DIV/0!")


def test_an_xls_workbook():
    """Written by xlwt, with one formula's result set to an error; xlrd reads the same cells."""
    path = Path(__file__).with_name("errors.xls")
    assert read_grids(path)[1].rows[1:] == [
        ("1", "2", "3", "4", "True"),
        ("#NUM!", "#DIV/0!", "#N/A", "#VALUE!", ""),
        ("2", "3", "4", "5", ""),
        ("#DIV/0!", "", "", "", ""),
    ]
    with pytest.raises(DataError, match="PSA > qaly_A: Cell B3 holds"):
        cea(path)


def test_an_xls_stream_under_4_kb():
    """[MS-CFB] keeps it in sectors of 64 bytes, here in reverse order, inside the root's stream."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def sector(*numbers):
        return struct.pack(f"<{len(numbers)}I", *numbers).ljust(512, b"\xff")

    def entry(name, first, length):
        return name.encode("utf-16-le").ljust(116, b"\0") + struct.pack("<IQ", first, length)

    def record(kind, data):
        return struct.pack("<HH", kind, len(data)) + data

    book = (record(0x85, struct.pack("<I", 58)) + record(0x0A, b"")).ljust(58, b"\0")
    stream = book + record(0x205, struct.pack("<HHHBB", 2, 1, 0, 7, 1)) + record(0x0A, b"")
    header = bytes(30) + struct.pack("<HH10x8I", 9, 6, 1, 1, 0, 4096, 2, 1, end, 0) + sector(0)
    sectors = [
        header[:512],
        sector(free, end, end, end),
        entry("Root Entry", 3, 128) + entry("Workbook", 1, len(stream)) + bytes(256),
        sector(end, 0),
        (stream[64:].ljust(64, b"\0") + stream[:64]).ljust(512, b"\0"),
    ]
    assert xls_errors(b"".join(sectors)) == [{(2, 1): "#DIV/0!"}]


def life_table(failed, columns):
    rates = 4e-5 * np.exp(0.1 * np.arange(111))
    alive = np.exp(rates - np.cumsum(rates))
    rows = [["age", "mx", "lx"], *map(list, zip(range(111), rates, 1e5 * alive, strict=True))]
    for age in failed:
        for column in columns:
            rows[age + 1][column] = "#NUM!"
    return rows


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
@pytest.mark.parametrize(
    ("ages", "columns"),
    [([50], [1]), ([50], [0]), ([50], [0, 1, 2]), (range(88, 111), [0, 1, 2]), (range(111), [1])],
)
def test_life_tables_with_errors(save, ages, columns, kind):
    with pytest.raises(DataError, match=rf"line {ages[0] + 2}\b.*'#NUM!'"):
        load_life_table(save(life_table(ages, columns), kind))


def test_life_tables_with_errors_that_do_not_matter(save):
    whole = load_life_table(save(life_table([], []))).life_expectancy(60)
    for rows in (life_table([109, 110], [1]), life_table([50], [2])):
        assert load_life_table(save(rows)).life_expectancy(60) == pytest.approx(whole)
    with pytest.warns(StpsaWarning, match="Cell B2 holds.*ages 1 to 110"):
        assert load_life_table(save(life_table([0], [0, 1, 2]))).first_age == 1
    with pytest.raises(DataError, match="Cell C92"):
        load_life_table(save(life_table(range(90, 111), [2])), values="lx")

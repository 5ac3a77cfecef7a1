import csv
import io
import random
from contextlib import suppress

import numpy as np
import pytest

from stpsa.errors import DataError
from stpsa.io.grid import read_grids
from stpsa.io.table import read_table


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize("required", [(), ("age", "rate")])
@pytest.mark.parametrize(
    "text",
    [
        "age,rate\n60,0.5\n61,0.25",
        " AGE , Rate \n\n60, 0.5\n,\n61, 0.25\n\n",
        "age;rate\n60;0,5\n61;0,25\n",
        "age\trate\n60\t0,5\n61\t25 %\n",
        'age,rate\n60,"0,5"\n61,"0,25"\n',
        "age,rate,\n60,0.5,\n61,0.25,\n",
        "age,rate,remark\n60,0.5\n61,0.25,a; b\n",
        "| age | rate |\n|---|---|\n| 60 | .5 |\n| 61 | 2.5e-1 |\n",
        "Rates, by age\n\n  age   rate\n   60    0,5\n   61   0,25\n",
        "age  rate  my remark\n60   0.5   a b c\n61   0.25  d\n",
        '"age" "rate"\n60 0.5\n61 0.25\n',
        "sep=:\nage:rate\n60:0.5\n61:0.25\n",
        '"","age","rate"\n"1",60,0.5\n"2",61,0.25\n',
        "Table 1, France\nYear,2015\nage,rate\n60,0.5\n61,0.25\nSource: INSEE, 2020\n",
        'Table 1;\nage;rate\n60;0,5\n61;0,25\n____\n"Both;\nsexes"\n1) Provisional\n',
        "# made up\nage,rate\n60,0.5\n# checked, twice\n61,0.25\n\nTaken in May, 2020\n",
    ],
)
def test_layouts(read, text, required):
    table = read(text, required=required)
    assert table.numbers("age").tolist() == [60, 61]
    assert table.numbers("rate").tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0.5"], [1234, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1.234", "0.123"], [1.234, 0.123]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234,5", "1\u00a0234", "1\u202f234,5"], [1234.5, 1234, 1234.5]),
        (["\u22121.5", "1'234.5", "$1,200.50", "1.1%"], [-1.5, 1234.5, 1200.5, 0.011]),
    ],
)
def test_numbers(read, cells, values):
    assert read("k;x\n" + "".join(f"a;{c}\n" for c in cells)).numbers("x").tolist() == values


def test_other_columns_and_the_separator_decide_the_decimal_mark(read):
    assert read("x;y\n1,234;0,5").numbers("x") == 1.234
    assert read("x;y\n1,234;0.5").numbers("x") == 1234
    assert read("x,y\n1.234,5").numbers("x") == 1.234


@pytest.mark.parametrize(
    ("text", "kind", "values"),
    [
        ('x,y\n"2,000",210\n"1,790",144', "count", [2000, 1790]),
        ("x;y\n2.000;210\n1.790;144", "count", [2000, 1790]),
        ("x;y\n2,000;210\n1,795;0,5", "count", [2, 1.795]),
        ("x;y\n12.500;1", "amount", [12500]),
        ('x,y\n"1,234",1\n950,2', None, [1234, 950]),
        ("x;y\n1.200;1\n500;2", None, [1200, 500]),
        ("x\ty\n$1,234\t1", None, [1234]),
        ('x,y\n4.125,"$1,234"', None, [4.125]),
        ('x,y\n"1,234",4.125', "amount", [1234]),
        ('cost,x\n"1,234",4.125', None, [4.125]),
    ],
)
def test_context_settles_thousands(read, text, kind, values):
    assert read(text).numbers("x", kind=kind).tolist() == values


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x;y\n12,500;1", "amount"),
        ("x;y\n1,250;1\n1;2", None),
        ("x;y\n450,125;1\n450;2", None),
        ("k\tx\ty\nA\t120\t5.125\nB\t98.250\t6.031", None),
        ("k\tx\ty\nA\t120\t5.125\nB\t98.250\t6.031", "amount"),
        ("k\ty\tx\nA\t120\t5.125\nB\t98.250\t6.031", None),
        ("y;x\n950;5.125\n1.200;6.031", None),
        ("x\ty\n$1.234\t1", "amount"),
        ('k,x,y\nA,12.400,"5,125"', "amount"),
        ('k,y,x\nA,12.400,"5,125"', None),
        ('k,cost,x\nA,12.400,"5,125"', None),
        ('x,cost a,cost b\n1.125,12.400,"5,125"', None),
        ('x,y\n12.500,"2,000"', "count"),
    ],
)
def test_thousands_that_nothing_settles(read, text, kind):
    with pytest.raises(DataError, match="could be"):
        read(text).numbers("x", kind=kind)


def test_one_column(read):
    assert read("death rate\n0,5\n0,25\n").numbers("death rate").tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x,y\n"1,234",5', "line 2, x: '1,234' could be 1.234 or 1234"),
        ("x;y\n1.234;5", "could be 1.234 or 1234"),
        ("x;y;z\n1,234;0.5;0,5", "could be"),
        ("x;y\n0.5;1\n0,5;1", "line 3, x: .*decimal comma"),
        ("x,y\n1,2\n,3", "line 3, x: The cell is empty"),
        ("y,x\n1,2\n3", "line 3, x: The cell is empty"),
        ("y,x\n1,2\n85+", "line 3, x: The cell is empty"),
        ("y,x\nA,2\nB,", "line 3, x: The cell is empty"),
        ("x,y\n1,2\nNA,NA", "'NA' is not a number"),
        ("x,y\n1,2\n#N/A,#N/A\n3,4", "'#N/A' is not a number"),
        ("y,x\n1,2\n2,3\nTotal,5", "line 4: The row 'Total' sums up"),
        ("x,y\n1,2\nMen\n3,4", "'Men' is not a number"),
        ("x,y\n1e999,2", "not a number"),
        ("x,y\n1_0,2", "not a number"),
        ("y,x\n1,0.5\n2,0,5", "line 3: The row has 3 cells"),
        ("y,x\n1,0,5\n2,0,5", "line 2: The row has 3 cells"),
        ("y  x  z\n1  2  3\n4     6\n7  8  9", "line 3: The row has 2 cells"),
        ('x,y\n1,2\n3,"4\n5,6', "line 3: .*never closed"),
        ("x,x\n1,2", "both named"),
        ("xx,y\n1,2", "Did you mean 'xx'"),
        ("1,2\n3,4", "no header"),
        ("x,y\n", "no rows"),
        ("\n\n", "empty"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text, required=["x"]).numbers("x")


def test_names_texts_and_places(read):
    table = read('Title\n\n,Stratégie,lx,Lx\n1,"A,\nB",1,2\n\n2,C,3,4\n')
    assert table.headers == ("Stratégie", "lx", "Lx")
    assert table.has(" STRATE\u0301GIE") and not table.has("cost")
    assert table.texts("stratégie") == ["A,\nB", "C"]
    assert table.numbers("Lx").tolist() == [2, 4]
    assert [table.place(row).line for row in range(len(table))] == [4, 7]


def test_a_grid_keeps_titles_and_ragged_rows(tmp_path):
    (tmp_path / "t.csv").write_text("Title\n\na;b\n1;2\n")
    (grid,) = read_grids(tmp_path / "t.csv")
    assert grid.rows == [("Title",), ("a", "b"), ("1", "2")]
    assert (grid.lines, grid.sheet) == ([1, 3, 4], None)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("separator", ",;\t| ")
def test_random_tables_come_back_exactly(read, separator, mark):
    rng = np.random.default_rng(1)
    for _ in range(15):
        shape = rng.integers(1, 6, size=2)
        values = rng.normal(size=shape) * 10.0 ** rng.integers(-8, 8, size=shape)
        names = [f"p{column}" for column in range(shape[1])]
        text = io.StringIO()
        cells = [[repr(value).replace(".", mark) for value in row] for row in values.tolist()]
        csv.writer(text, delimiter=separator).writerows([names, *cells])
        table = read(text.getvalue())
        assert np.array_equal(np.transpose([table.numbers(name) for name in names]), values)


def test_any_text_gives_a_table_or_our_error(read):
    rng = random.Random(1)
    pieces = [*'\n\n\n,,;\t| "#x1205.%-e', "sep=", "  ", "Note:", "NA", "\u00a0"]
    columns_read = 0
    for _ in range(1500):
        with suppress(DataError):
            table = read("".join(rng.choices(pieces, k=rng.randrange(25))))
            for name in table.headers:
                assert np.isfinite(table.numbers(name)).all()
                columns_read += 1
    assert columns_read >= 30

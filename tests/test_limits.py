import os
import re

import pytest

import stpsa
from stpsa import limits
from stpsa.solvers import workload
from tests.support import ROOT, build, from_text, value

TREE = "outcomes: {qaly: {}}\nstart: A\nnodes: {A: {toll: {qaly: 1}}}\n"


def doubling(first, each):
    return f"a0: &a0 {first}\n" + "".join(
        f"a{i}: &a{i} {each.replace('@', f'*a{i - 1}')}\n" for i in range(1, 30)
    )


def chain(size, rate=1):
    states = {f"S{i}": {"accrue": {"qaly": 1}, "rates": {f"S{i + 1}": rate}} for i in range(size)}
    return states | {f"S{size}": {}}


REFUSED = {
    "bytes": ("#" * limits.FILE_BYTES, "larger than the limit"),
    "entries": ("a: [" + "1," * limits.ENTRIES + "1]", "entries"),
    "nesting": ("a: " + "[" * 50 + "]" * 50, "nested"),
    "aliases": (doubling("[x]", "[@, @]"), "aliases"),
    "merges": (doubling("{x: 1}", "{<<: [@, @]}"), "aliases"),
    "long aliases": (f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 500}]", "characters"),
    "where": ("age: " + "where(1, " * 300 + "1" + ", 1)" * 300, "too deeply nested"),
    "strategies": ("strategies:\n" + "".join(f" S{i}:\n" for i in range(1001)), "1,001 strat"),
    "scenarios": (
        f"name: {'x' * 100_000}\nscenarios:\n"
        + "".join(f" S{i}: {{age: 1}}\n" for i in range(101)),
        "too large for 101 scenarios",
    ),
    "stages": ("mortality: {erlang: {stages: 1001, rate: 1}}", "1 to 1,000"),
    "cycles": ("cycle: {}\nhorizon: 200001", "200,000 cycles"),
    "not a table": ("tables: {x: {file: model.yaml, index: a, column: b}}", "name of a table"),
    "no ending": ("mortality: {life_table: ../notes}", "neither a bundled"),
    "code": ("age: __import__('os').getcwd()", "Cannot read"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(tmp_path, case):
    more, message = REFUSED[case]
    with pytest.raises(stpsa.StpsaError, match=f"model.yaml.*{message}"):
        from_text(tmp_path, TREE + more)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="There are no pipes here.")
@pytest.mark.parametrize(
    "key", ["draws: {file: a.csv}", "mortality: {life_table: a.csv}", "tables: {x: {@}}"]
)
def test_a_model_never_waits_on_a_pipe(tmp_path, key):
    os.mkfifo(tmp_path / "a.csv")
    with pytest.raises(stpsa.StpsaError, match=r"line 4.*not an ordinary file"):
        from_text(tmp_path, TREE + key.replace("@", "file: a.csv, index: a, column: b"))


def test_a_file_counts_each_time_that_it_is_read(tmp_path):
    (tmp_path / "a.csv").write_bytes(bytes(limits.DATA_BYTES // 500))
    tables = "".join(f" x{i}: {{file: a.csv, index: a, column: b}}\n" for i in range(501))
    with pytest.raises(stpsa.ModelError, match="come to over"):
        from_text(tmp_path, f"{TREE}tables:\n{tables}")


@pytest.mark.parametrize("rows", ["a,b\n" + "1,2\n" * 40, "sep=,\na,b" + ",c" * 30 + "\n1,2" * 5])
def test_cells(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(limits, "CELLS", 100)
    (tmp_path / "a.csv").write_text(rows)
    with pytest.raises(stpsa.StpsaError, match="limit of 100 cells"):
        from_text(tmp_path, TREE + "tables: {x: {file: a.csv, index: a, column: b}}")


def test_the_search_for_faults_ends():
    nodes = {f"S{i}": {"rates": {f"X{i}": 1}} for i in range(300)}
    with pytest.raises(stpsa.ModelError, match="at least 81 more"):
        build(nodes)


def test_states_on_both_sides_of_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "STATES", 32)
    factor = {"nodes": {"A": {"accrue": {"cost": 1}, "rates": {"B": 1}}, "B": {"accrue": {}}}}

    def product(count):
        return stpsa.Model(outcomes={"cost": {}}, factors={f"f{i}": factor for i in range(count)})

    assert value(product(5), "cost", "Base") == pytest.approx(5)
    with pytest.raises(stpsa.ModelError, match="over 32 states"):
        product(60)


def test_formulas_that_a_tunnel_multiplies(monkeypatch):
    monkeypatch.setattr(limits, "TERMS", 2000)
    nodes = {"A": {"accrue": {"qaly": "state_time ** 2"}}}
    assert value(build(nodes, cycle={"count": "start"}, horizon=10)) == 285
    with pytest.raises(stpsa.ModelError, match="over 2,000 terms"):
        build(nodes, cycle={}, horizon=2000)


def test_sizes_that_together_would_take_hours():
    model = build(chain(200, "1 + t"), cycle={"from_rates": "true"}, horizon=100_000)
    with pytest.raises(stpsa.ModelError, match="operations, and the limit is"):
        stpsa.solve(model)


def test_work_done_in_parts_is_the_same(monkeypatch):
    nodes = {"Choose": {"decide": ["S2", "S0", "S1"]}} | chain(3, "r")
    monkeypatch.setattr(workload, "_NUMBERS_AT_ONCE", 1)
    model = build(nodes, parameters={"r": "uniform(0.25, 0.75)"})
    assert stpsa.check(model) == []
    values = stpsa.solve(model).values.loc["S", "qaly"]
    assert values[["Choose", "S0", "S1", "S2"]].tolist() == pytest.approx([6, 6, 4, 2])


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = re.findall(r"\d[\d,]*(?:e\d+)?", page)
    bounds = [x for name, x in vars(limits).items() if name.isupper() and name != "MEMBERS"]
    bounds += limits.MEMBERS.values()
    assert set(bounds) <= {float(number.replace(",", "")) for number in stated}

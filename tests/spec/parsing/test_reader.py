import pytest

import stpsa
from tests.support import allowing, build, from_text, value

MODEL = """\
outcomes: {qaly: {}}
parameters:
  r: 0.5
  u: 1
strategies:
  S: {start: Well}
nodes:
  Well:
    accrue: {qaly: u}
    rates: {Event: r}
  Event:
    chance: {Well: 0.5, Dead: rest}
  Dead:
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outcomes", "format: 2\nfuture: 1\noutcomes", "line 1.*format 2.*Upgrade"),
        ("Event: r", "Event: rr", r"line 10, nodes > Well > rates > Event: Unknown name 'rr'.*'r'"),
        ("Dead: rest", "Ded: rest", "line 12.*Unknown node 'Ded'. Did you mean 'Dead'"),
        ("qaly: u", "qualy: u", "Unknown outcome 'qualy'. Did you mean 'qaly'"),
        ("accrue", "acrue", "Did you mean 'accrue'"),
        ("  u: 1", "  u: 1\n  r: 2", "'r' is given twice, on line 3 and on line 5"),
        ("r: 0.5\n  u: 1", "r: u\n  u: 2 * r", "circular: r -> u -> r"),
        ("u: 1", "u: {dist: beta(2, 8)}", "line 4.*Quote it"),
        ("u: 1", "u: r^2", r"\*\*"),
        ("u: 1", "u: beta(mean=0.9, sd=0.4)", "sd must be below 0.3"),
        ("u: 1", "u: gamma(2, 3)", "must be named"),
        ("u: 1", "u: 2 * beta(2, 3)", "whole of a parameter"),
        ("u: 1", "u: gama(mean=1, sd=1)", "Did you mean 'gamma'"),
        ("u: 1", "u, v: mvnormal(mean=[0, 0], cov=[[1, 2], [2, 1]])", "positive semi-definite"),
        ("u: 1", "u: 9**9**9**9", "base case of 'u' is inf"),
        ("u: 1", "u: log(r - 1)", r"is nan, because of log\(-0.5\)"),
        ("u: 1", "u: 1\n  age: 60", "reserved"),
        ("qaly: u", "qaly: age", "Give the model an 'age'"),
        ("r: 0.5", "r: -0.5", "rate of 'Event' from 'Well' is -0.5, with r = -0.5"),
        ("Well: 0.5,", "Well: 0,5,", "comma may have split"),
        ("Dead: rest", "Dead: 0.4", "strategy 'S', the sum of the probabilities at 'Event' is 0.9"),
        ("Well: 0.5,", "Well: 0.5, Event: 0.6,", "'Event' is 1.1.*'rest' is negative"),
        ("Well: 0.5,", "Well: rest,", "Both 'Well' and 'Dead' are 'rest'"),
        ("{Well: 0.5, Dead: rest}", "{Event: 1}", "takes no time and has no way out"),
        ("{Well: 0.5, Dead: rest}", "{Well: 1}", "total qaly is infinite"),
        ("    rates", "    toll: {qaly: 1}\n    rates", "'toll' cannot be on a state"),
        ("rates", "next", "has no 'cycle'"),
        ("qaly: {}", "qaly: {discount: 3}", "write 3% as 0.03"),
        ("nodes", "mortality: {life_table: us-2014}\nnodes", "needs the age"),
        ("nodes", "mortality: {erlang: {stages: 2.5, rate: 1}}\nnodes", "whole number"),
        ("    accrue", "\taccrue", "line 9.*not tabs"),
        ("r: 0.5", "r: !!python/object/apply:os.getcwd []", "tag"),
        ("r: 0.5", "r: &x [*x]", "nested"),
    ],
)
@allowing("is unreachable", "takes no time")
def test_faults_name_the_file_the_place_and_the_cause(tmp_path, old, new, message):
    assert old in MODEL
    with pytest.raises(stpsa.ModelError, match=f"model.yaml.*{message}"):
        stpsa.solve(from_text(tmp_path, MODEL.replace(old, new, 1)))


def test_several_faults_are_reported_at_once(tmp_path):
    with pytest.raises(stpsa.ModelError) as caught:
        from_text(tmp_path, MODEL.replace("Event: r", "Event: x").replace("qaly: u", "qaly: y"))
    assert sorted(fault.place.line for fault in caught.value.faults) == [9, 10]


@pytest.mark.parametrize("name", ["No", "1", "true", "1.0", "null", "2020-01-01", "Très <b>"])
def test_names_stay_text(tmp_path, name):
    text = MODEL.replace("Event", name).replace("r: 0.5", "r: 5e-1")
    solution = stpsa.solve(from_text(tmp_path, text))
    assert solution.passes.loc["S"].to_dict() == {name: 2}
    assert solution.totals.loc["S", "qaly"] == 4


def test_aliases_and_merge_keys(tmp_path):
    text = MODEL.replace("  Well:\n", "  Well: &well\n").replace("{Well: 0.5", "{Half: 0.5")
    text += "  Half:\n    <<: *well\n    accrue: {qaly: 0.5}\n"
    assert value(from_text(tmp_path, text)) == pytest.approx(3)


def test_probabilities_that_round_past_one_leave_a_rest_of_zero():
    chance = {"A": 0.33, "B": 0.56, "C": 0.11, "D": "rest"}
    nodes = {"Start": {"chance": chance}, "A": {}, "B": {}, "C": {}, "D": {"toll": {"qaly": 1}}}
    assert value(build(nodes)) == 0


def test_set_replaces_a_parameter_and_all_that_follows_from_it():
    model = build(
        {"End": {"toll": {"qaly": "twice"}}},
        parameters={"twice": "2 * r", "r": "base + 1", "base": 2, "hr": 0.5},
        strategies={
            "S": None,
            "T": {"set": {"r": "r * hr"}},
            "U": {"set": {"r": "r * hr", "base": 9}},
        },
    )
    assert stpsa.solve(model).totals["qaly"].tolist() == [6, 3, 10]
    assert stpsa.solve(model.with_values(r=10)).totals["qaly"].tolist() == [20, 10, 10]


def test_a_strategy_cannot_change_a_distribution():
    with pytest.raises(stpsa.ModelError, match="all strategies see the same draw"):
        build(
            {"End": {"toll": {"qaly": "x"}}},
            parameters={"m": 2, "x": "gamma(mean=m, sd=1)"},
            strategies={"S": {"set": {"m": 3}}},
        )


def test_tables_are_step_functions(tmp_path):
    (tmp_path / "rates.csv").write_text("Age;Total\n55;0,1\n65;0,2\n")
    text = MODEL.replace("u: 1", "u: death(x)\n  x: 55").replace(
        "nodes", "tables: {death: {file: rates.csv, index: age, column: Total}}\nnodes"
    )
    model = from_text(tmp_path, text)
    assert [value(model.with_values(x=x)) for x in (55, 64.9, 65, 200)] == [0.4, 0.4, 0.8, 0.8]
    with pytest.raises(stpsa.ModelError, match="table 'death' is read at 54 but starts at 55"):
        value(model.with_values(x=54))


def test_an_unreachable_node_is_a_warning(tmp_path):
    [warning] = stpsa.check(from_text(tmp_path, MODEL + "  Lost:\n"))
    assert "line 14" in warning and "'Lost' is unreachable" in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{qaly: {}}", "{qaly: {}, falls: {}}", "Nothing adds to 'falls'"),
        ("u: 1", "u: 1\n  x: beta(1, 1)", "Nothing uses 'x'"),
        ("u: 1", "u: {value: 5, dist: 'beta(2, 18)'}", "cannot take"),
        ("u: 1", "u: {value: 1, range: [2, 0]}", "does not rise"),
    ],
)
def test_likely_slips_are_warnings(tmp_path, old, new, message):
    assert message in stpsa.check(from_text(tmp_path, MODEL.replace(old, new)))[0]

"""A model's warnings reach whoever analyses it, once."""

import inspect
import pickle
import warnings
from contextlib import suppress

import pytest

import stpsa
from stpsa.analysis.psa.monte_carlo import PsaPlan, draw_block
from stpsa.cli.app import main
from tests.support import build, example


def suspicious(**keys):
    nodes = {"Well": {"accrue": {"qaly": "u"}, "rates": {"Dead": 0.1}}, "Dead": {}, "Lost": {}}
    parameters = {"u": "beta(8, 2)", "d": 0.03}
    return build(nodes, parameters=parameters, outcomes={"qaly": {"discount": "d"}}, **keys)


def takes_a_model(name):
    function = getattr(stpsa, name)
    if not inspect.isfunction(function):
        return False
    first = next(iter(inspect.signature(function).parameters.values()))
    return "Model" in str(first.annotation)


# These return the warnings, or give a picture or another model and no result.
NOT_ANALYSES = {"check", "draw", "superpose", "decompose", "merge_subtrees"}
ANALYSES = sorted(
    name
    for name in stpsa.__all__
    if name not in NOT_ANALYSES and not name.startswith("plot_") and takes_a_model(name)
)


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_warns_before_it_starts(name):
    targets = (
        {"Seen": {"measure": "survival", "at": 1, "count": 9, "of": 10}}
        if name == "calibrate"
        else {}
    )
    model = suspicious(targets=targets) if targets else suspicious()
    with pytest.raises(stpsa.StpsaWarning, match="'Lost' is unreachable"):
        getattr(stpsa, name)(model)


def test_the_function_warns():
    assert {"solve", "psa", "evppi", "write_report"} < set(ANALYSES)
    with pytest.warns(stpsa.StpsaWarning, match="unreachable"):
        suspicious().function()


def test_a_warning_points_at_the_caller_and_is_not_repeated():
    model = suspicious(scenarios={"Low": {"set": {"u": 0.5}}})
    with pytest.warns(stpsa.StpsaWarning) as caught:
        line = inspect.currentframe().f_lineno + 1
        stpsa.psa(model=model, draws=10)
        for copy in (model, model.with_values(u=0.7), model.scenario("Low"), model.with_policies()):
            stpsa.solve(copy)
        stpsa.scenarios(model)
    assert [(w.filename, w.lineno) for w in caught] == [(__file__, line)]
    assert len(stpsa.check(model)) == 1
    with pytest.warns(stpsa.StpsaWarning, match="discounted by 30%"):
        stpsa.solve(model.with_values(d=0.3))


def test_a_warning_made_an_error_is_one_each_time():
    model = suspicious()
    for _ in range(2):
        with pytest.raises(stpsa.StpsaWarning):
            stpsa.solve(model)


def test_a_worker_is_quiet():
    inputs, _ = draw_block(
        pickle.loads(pickle.dumps(suspicious())), PsaPlan(0, 4, "random", {"S": {}}), 0
    )
    assert inputs.shape == (1, 4)


def test_calibrating_does_not_ask_for_calibration():
    assert "not calibrated" in example("calibrated_stroke").assumptions()["Calibration"]
    model = example("calibrated_stroke").with_values(stroke_rate=0.08)
    with pytest.raises(stpsa.UsageError, match="method"):
        stpsa.calibrate(model, method="none")
    with pytest.warns(stpsa.StpsaWarning, match="not calibrated"):
        stpsa.solve(model)


@pytest.mark.parametrize(
    "arguments", [["solve"], ["check"], ["solve", "--set", "u=0.7"], ["scenarios"]]
)
def test_a_command_prints_a_warning_once(arguments, tmp_path, capsys):
    suspicious(scenarios={"Low": {"set": {"u": 0.5}}}).save(tmp_path / "model.yaml")
    with warnings.catch_warnings(), suppress(SystemExit):
        main([arguments[0], str(tmp_path / "model.yaml"), *arguments[1:]])
    assert capsys.readouterr().err.count("unreachable") == 1

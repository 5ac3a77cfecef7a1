"""The examples against their sources, where this is stricter than `stpsa reproduce`."""

import numpy as np
import pytest
from scipy import integrate

import stpsa
from tests.support import example


def totals(name, **values):
    return stpsa.solve(example(name).with_values(values)).totals


def test_aneurysm_stage_values():
    solution = stpsa.solve(example("aneurysm"))
    values = solution.values["quality_weeks"].unstack("stage").droplevel("strategy")
    printed = [1823.43, 1589.74, 1349.28, 1100.96, 843.46, 575.30, 294.70]
    # The paper averaged values that it had already rounded, so its last digit may be off by one.
    np.testing.assert_allclose(values.loc["Start"], printed, atol=0.01)
    assert solution.value_iteration(iterations=1).loc["Start", 1] == pytest.approx(
        1823.43, abs=5e-3
    )


def test_full_hip_model_agrees_with_a_dense_calculation_from_the_papers_tables():
    solution = stpsa.solve(example("hip_replacement"))
    expected = [[138_887.2722, 7.198469075], [43_507.3228, 13.904083637]]
    np.testing.assert_allclose(solution.totals, expected, rtol=2e-9)
    years = solution.time_in_states.filter(like="Class").T.groupby(lambda t: t.split()[2]).sum()
    np.testing.assert_allclose(years["Surgery"], [13.51, 6.22, 2.37, 0.54], atol=5e-3)


def test_cancer_and_aids_value_iteration_is_hazens_table_2():
    solution = stpsa.solve(example("cancer_aids_markov"))
    table = solution.value_iteration(iterations=1000)[[1, 2, 3, 10, 100, 1000]]
    printed = {
        # The paper prints 90.473 for the last; its rounded probabilities give 90.472.
        "Well": [1, 1.9936, 2.9805, 9.6809, 63.019, 90.472],
        "Cancer": [0.6, 1.1819, 1.7460, 5.2311, 17.637, 18.206],
        "AIDS": [0.5, 0.9590, 1.3802, 3.5035, 6.068, 6.069],
        "Cancer and AIDS": [0.3, 0.5688, 0.8096, 1.9222, 2.883, 2.883],
    }
    # One unit in the last printed digit: four decimals up to cycle 10, and three after.
    assert (
        np.abs(table.loc[list(printed)].to_numpy() - list(printed.values()))
        < [1e-4] * 4 + [1e-3] * 2
    ).all(axis=None)
    assert solution.transition_matrix().loc["Well", "Cancer"] == pytest.approx(
        (1 - 1.182e-3) * 0.0027 * (1 - 0.0083)
    )


def test_anticoagulation():
    model = example("anticoagulation")
    np.testing.assert_allclose(stpsa.solve(model).totals, [[2.875, 3.25]])
    at_ends = stpsa.solve(stpsa.Model(**model.to_dict() | {"cycle": {"count": "end"}}))
    np.testing.assert_allclose(at_ends.time_in_states, [[1.5, 1.25]])
    assert at_ends.totals.iloc[0, 0] == pytest.approx(2.375)


def test_kidney_transplant_and_melanoma():
    """Stopping matches the printed 5.2 and 7.5. The printed 7.4 and 7.8 for continuing do not
    follow from table 4; these are from an independent calculation with its inputs."""
    found = totals("kidney_melanoma")
    np.testing.assert_allclose(found.loc["Continue"], [7.07, 7.41], atol=5e-3)
    well, melanoma = np.exp(-0.00361 - np.array([0.110, 0.209]))
    years = (1 + 0.06 * well / (1 - melanoma)) / (1 - 0.94 * well) - 0.5
    np.testing.assert_allclose(found.loc["Stop"], [0.7 * years, years])
    assert found.loc["Stop"].round(1).tolist() == [5.2, 7.5]


def test_age_dependent_sick_sicker_agrees_with_plain_matrices():
    hazards, x, quality = stpsa.load_life_table("us-2014").hazards, np.eye(3)[0], []
    sick, recover, progress = 1 - np.exp([-0.15, -0.5, -0.105])
    moves = np.array([[1 - sick, sick, 0], [recover, 1 - recover - progress, progress], [0, 0, 1]])
    onsets = 0
    for k in range(76):
        quality.append(x @ [1, 0.75, 0.5] / 1.03**k)
        x = x * np.exp(-hazards[25 + k] * np.array([1, 3, 10]))
        onsets += (k < 75) * x[0] * sick * (1.03**-k + 1.03 ** (-k - 1)) / 2
        x = x @ moves
    expected = integrate.simpson(quality) - 0.01 * onsets
    assert totals("sick_sicker_age").iloc[0, 1] == pytest.approx(expected, rel=1e-12)

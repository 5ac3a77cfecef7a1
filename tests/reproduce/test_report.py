import math
import re
from dataclasses import replace

import pytest

import stpsa
from stpsa.reproduce.comparison import compared, judged_table_4
from stpsa.reproduce.recomputed import undiscounted_hip
from stpsa.reproduce.report import reproduce
from tests.support import ROOT

DECIMAL = re.compile(r"(-?\d+\.\d+)")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reproduction")


@pytest.fixture(scope="module")
def found(folder):
    return reproduce(folder)


def is_same_report(one, other):
    """The same words, with decimals that differ by no more than one in their last digit."""
    first, second = DECIMAL.split(one), DECIMAL.split(other)
    return first[::2] == second[::2] and all(
        abs(float(x) - float(y)) < 1.5 * 10 ** -len(x.partition(".")[2])
        for x, y in zip(first[1::2], second[1::2], strict=True)
    )


def test_every_value_that_should_match_does(found, folder):
    assert found.failures == []
    assert found.values.query("status == 'differs'")["reason"].all()
    assert found.table_4["status"].value_counts().to_dict() == {"matches": 44, "differs": 4}
    assert len(list(folder.glob("figures/*.svg"))) == 5


def test_the_committed_report_is_current(found, folder):
    texts = [
        (f / "reproduction.md").read_text(encoding="utf-8") for f in (folder, ROOT / "reports")
    ]
    assert is_same_report(*texts), f"Copy {folder / 'reproduction.md'} into reports/."
    assert is_same_report("a -0.001 b 1.30", "a 0.000 b 1.29")
    assert not is_same_report("a 1.30", "a 1.28")
    assert not is_same_report("a 1.30", "b 1.30")


@pytest.mark.parametrize("wrong", [[7.2606], [math.nan], []])
def test_a_mismatch_fails_the_command(found, cli, monkeypatch, wrong):
    one = replace(found.printed, results={"figure 8": found.printed.results["figure 8"]})
    broken = replace(found, values=compared(one, {"figure 8": wrong}))
    monkeypatch.setattr("stpsa.reproduce.report.reproduce", lambda _: broken)
    ended = cli("reproduce", "--json", status=1)
    assert ended.json["values"][0]["status"] == "FAILS"
    assert "Erlang(3, 0.13)" in ended.err


def test_the_command_succeeds_otherwise(found, cli, monkeypatch):
    monkeypatch.setattr("stpsa.reproduce.report.reproduce", lambda _: found)
    assert "Every value that should match does" in cli("reproduce").out


def test_a_worse_table_4_fails(found):
    worse = found.table_4.assign(max_error=found.table_4["max_error"] + 0.01)
    table = judged_table_4(worse, found.printed.table_4)
    assert len(replace(found, table_4=table).failures) == 48


def test_what_the_report_says_of_the_hip_model_holds():
    model = undiscounted_hip()
    fatal = model.with_values(surgical_mortality_factor=65, die_aseptic=1, die_infection=1)
    assert stpsa.solve(fatal).totals["qaly"].idxmax() == "Surgery"
    revised = stpsa.solve(model.with_values(failure_rate_factor=9.59)).passes.loc["Surgery"]
    assert revised.filter(like="revision").sum() > 1

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

from stpsa.analysis.base_case.solution import solve
from stpsa.analysis.cea.draws import Draws, load_draws
from stpsa.errors import StpsaWarning, UsageError
from stpsa.report.model_report import write_report
from tests.support import allowing

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def report(make_model, awkward, tmp_path_factory):
    return write_report(make_model(awkward), tmp_path_factory.mktemp("report"), draws=300, seed=4)


@pytest.fixture
def folder(report, tmp_path):
    return shutil.copytree(report.path.parent, tmp_path / "copy")


def test_the_page_opens_with_the_decision_and_needs_no_other_file(report):
    page = report.path.read_text(encoding="utf-8")
    # Strategy k lives 4(1 + k) years at 100 + 300k a year, so its ICER is 125 + 750k.
    first = "At a willingness to pay of 2,000 per QALY, '$5 a_b$' is the best strategy."
    assert unescape(re.search("<p>(.*?)</p>", page)[1]) == first
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    assert not re.search("<script|<b>", page)
    assert all(text in unescape(page) for text in report.solution.model.assumptions().values())


def test_the_files_are_those_listed_and_the_draws_keep_their_model(report):
    folder = report.path.parent
    results = json.loads((folder / "results.json").read_bytes())
    listed = {*results.pop("files"), "report.html", "results.json", "results.xlsx", "draws.nc"}
    assert {path.relative_to(folder).as_posix() for path in contents(folder)} == listed
    assert results == report.to_dict()
    loaded = load_draws(folder / "draws.nc")
    assert (loaded.seed, loaded.to_dict()) == (4, report.draws.to_dict())
    assert solve(loaded.model).totals.equals(report.solution.totals)


def test_a_failed_run_leaves_the_last_report_whole(make_model, folder, monkeypatch):
    def interrupt(self, path):
        raise KeyboardInterrupt

    before = contents(folder)
    with pytest.raises(UsageError):
        write_report(make_model(), folder, wtp=[-1])
    monkeypatch.setattr(Draws, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_report(make_model(["A"]), folder, draws=10)
    assert contents(folder) == before


def test_a_new_run_removes_its_own_old_files_and_no_others(make_model, folder):
    theirs = [folder / "notes.txt", folder / "figures/mine.svg"]
    for path in theirs:
        path.touch()
    steps = []
    write_report(make_model(["A"]), folder, draws=10, progress=lambda *step: steps.append(step))
    assert all(path.exists() for path in theirs)
    assert [path.name for path in folder.glob("figures/occ*")] == ["occupancy-1-a.svg"]
    assert steps[-1] == ("Figures", 3, 3)


@pytest.mark.parametrize(("wtp", "decided_at"), [([100, 50_000], 100), ([100, 2000], 2000)])
def test_the_decision_is_made_at_a_value_asked_for(make_model, tmp_path, wtp, decided_at):
    report = write_report(make_model(["A", "B"]), tmp_path, draws=10, wtp=wtp)
    assert f"of {decided_at:,} per QALY" in report.conclusion[0]
    assert report.to_dict()["wtp"] == wtp


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"outcomes": {"qaly": {}}}, "'B' is the best strategy, with the highest"),
        ({"outcomes": {"cost": {}}}, "'A' is the best strategy, with the lowest"),
        ({"parameters": {"speed": 1, "quality": 1, "price": 1}}, "'B' is the best"),
    ],
)
@allowing("sets 'price', which nothing uses")
def test_models_with_no_trade_off_or_no_uncertainty(make_model, tmp_path, changes, verdict):
    report = write_report(make_model(["A", "B"], **changes), tmp_path, draws=10)
    page = unescape(report.path.read_text(encoding="utf-8"))
    assert verdict in page
    assert not re.search(r">(nan|None)<", page)


def test_an_inner_decision_and_a_state_that_is_never_left(make_model, tmp_path):
    nodes = {
        "State 0": {"accrue": {"qaly": 0.5}, "rates": {"Then": "speed"}},
        "Then": {"decide": ["Stop", "Live on"]},
        "Live on": {"accrue": {"qaly": "quality", "cost": "price"}},
        "Stop": {},
    }
    outcomes = {"cost": {"discount": 0.03}, "qaly": {"discount": 0.03}}
    model = make_model(["A", "B"], nodes=nodes, outcomes=outcomes)
    with pytest.warns(StpsaWarning, match="--policies"):
        report = write_report(model, tmp_path, draws=10)
    assert "Within 'A', choose 'Live on' at 'Then'." in report.conclusion
    assert ">∞<" in report.path.read_text(encoding="utf-8")


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_on_a_phone_nothing_overflows_figures_load_and_folds_print(report, tmp_path):
    probe = tmp_path / "probe.html"  # A frame, as headless windows cannot be this narrow.
    shutil.copy(report.path, tmp_path)
    probe.write_text("""<iframe src="report.html" width="360" onload="
        const page = this.contentDocument, root = page.documentElement;
        const loaded = [...page.images].filter(image => image.naturalWidth > 0);
        const folds = [...page.querySelectorAll('details')], folded = root.scrollHeight;
        const heights = () => folds.map(fold => fold.offsetHeight).join();
        const print = [...page.styleSheets[0].cssRules].find(r => r.conditionText == 'print');
        print.media.mediaText = 'all';
        const printed = heights();
        folds.forEach(fold => fold.open = true);
        const printsAll = printed == heights() || !CSS.supports('selector(::details-content)');
        print.media.mediaText = 'print';
        document.title = [
            root.scrollWidth - root.clientWidth, loaded.length,
            folded < root.scrollHeight, printsAll
        ]"></iframe>""")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert f"<title>0,{len(list(report.path.parent.glob('figures/*')))},true,true</title>" in dom

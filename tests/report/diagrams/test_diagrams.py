import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import stpsa
from stpsa.report.diagrams.outline import Shape
from stpsa.report.diagrams.text import BEST, VALUE, diagram_style
from stpsa.report.sections.diagram import diagram_section
from tests.reference import OUTCOMES, dense_values, random_cycle_tree, random_tree
from tests.support import ROOT, build, example

EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
AWKWARD = [
    "<b>",
    "$5 a_b$",
    "Ệtat Åmélioré ǺÇ",
    "W" * 70,
    "a very long name " * 30,
    "脳卒中",
    "j\tq",
]


def texts(diagram, style=None):
    labels = diagram._canvas.labels
    return [label.line.text for label in labels if style in (None, label.line.style)]


def meetings(first, second):
    """For boxes as rows of (left, top, right, bottom), which of the first meet which second."""
    a, b = first[:, None], second[None]
    return ((a[..., :2] < b[..., 2:] - 1e-6) & (b[..., :2] < a[..., 2:] - 1e-6)).all(axis=-1)


def label_boxes(canvas):
    return np.array([(a.x, a.y, a.x + a.line.width, a.y + a.line.height) for a in canvas.labels])


def assert_clear(diagram):
    canvas = diagram._canvas
    labels = label_boxes(canvas)
    markers = np.array([(m.x, m.y, m.x + m.width, m.y + m.height) for m in canvas.markers])
    assert meetings(labels, labels).sum() == len(labels)
    assert meetings(markers, markers).sum() == len(markers)
    for i, j in np.argwhere(meetings(labels, markers)):
        assert canvas.markers[j].is_frame
        assert (labels[i, :2] > markers[j, :2]).all() and (labels[i, 2:] < markers[j, 2:]).all()
    for arrow in canvas.arrows:
        points = arrow.points
        segments = np.hstack([f(points[:-1], points[1:]) for f in (np.minimum, np.maximum)])
        (x, y), back = points[-1], 6 * np.sign(points[-2, 0] - points[-1, 0])
        head = [min(x, x + back), y - 3.4, max(x, x + back), y + 3.4]
        assert not meetings(np.vstack([segments + np.array([-1, -1, 1, 1]), head]), labels).any()
        assert not meetings(segments, markers).any()
    boxes = np.vstack([labels, markers])
    assert boxes.min() > -1e-6
    assert (boxes[:, 2:] < np.add((canvas.width, canvas.height), 1e-6)).all()


def every_view(model):
    views = [
        "tree",
        *["factors"] * bool(model.factors),
        *["states"] * (len(model.assumptions()) > 1),
    ]
    return [stpsa.draw(model, view=v, formulas=f, limit=2000) for v in views for f in (False, True)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_nothing_overlaps_in_the_examples(name):
    for diagram in every_view(example(name)):
        assert_clear(diagram)


def random_model(seed, nodes, **keys):
    keys |= {"outcomes": OUTCOMES, "parameters": {"k": 1, "u": 1}}
    return build(nodes, **keys, strategies={"S": None, AWKWARD[seed % 7]: {"set": {"k": "2 * k"}}})


def renamed(value, names):
    if not isinstance(value, dict):
        return value
    return {names.get(key, key): renamed(item, names) for key, item in value.items()}


@pytest.mark.parametrize("seed", range(10))
def test_nothing_overlaps_in_random_trees_with_awkward_names(seed):
    nodes = random_cycle_tree(seed) if seed % 2 else random_tree(seed, states=9, chances=5)
    nodes = renamed(nodes, dict(zip(nodes, AWKWARD, strict=False)))
    model = random_model(seed, nodes, **({"cycle": {"length": 1}} if seed % 2 else {}))
    for diagram in every_view(model):
        assert_clear(diagram)


@pytest.fixture(scope="module")
def awkward_model():
    nodes = {name: {"accrue": {"qaly": 1}, "rates": {"End": 1}} for name in AWKWARD}
    first = {"chance": dict.fromkeys(AWKWARD, "1 / 7")}
    return build({"First": first, **nodes, "End": None}, name="<b> $5 a_b$")


@pytest.mark.filterwarnings("ignore:Glyph .* missing", "ignore:Matplotlib currently does not")
def test_rendered_text_stays_inside_its_measured_box(awkward_model):
    diagram = stpsa.draw(awkward_model)
    with diagram_style():
        figure = diagram._figure()
        figure.set_dpi(288)
        renderer, [ax] = FigureCanvasAgg(figure).get_renderer(), figure.axes
        extents = [text.get_window_extent(renderer) for text in ax.texts]
    for extent, box in zip(extents, label_boxes(diagram._canvas), strict=True):
        (left, bottom), (right, top) = ax.transData.inverted().transform(extent.get_points())
        assert min(left - box[0], top - box[1], box[2] - right, box[3] - bottom) > -0.3


def test_names_stay_text_and_missing_letters_are_reported(awkward_model, tmp_path):
    diagram = stpsa.draw(awkward_model)
    shown = {element.text for element in ElementTree.fromstring(diagram._repr_svg_()).iter()}
    assert {*AWKWARD[:3], "脳卒中"} <= shown
    with pytest.warns(stpsa.StpsaWarning, match="lacks .*脳"):
        diagram.save(tmp_path / "a.pdf")


@pytest.mark.parametrize("seed", range(3))
def test_rolled_back_values_agree_with_a_dense_solution(seed):
    nodes = random_tree(seed)
    diagram = stpsa.draw(random_model(seed, nodes), strategy="S")
    shown, labels = texts(diagram), diagram._canvas.labels
    outcome, checked = next(iter(OUTCOMES)), 0
    for name, value in zip(nodes, dense_values(nodes, outcome)[:, 0], strict=True):
        if name in shown and name != "Dead":
            line = next(a.line for a in labels[shown.index(name) :] if a.line.style == VALUE)
            assert float(line.text.removeprefix(outcome)) == pytest.approx(value, rel=1e-3)
            checked += 1
    assert checked > 1


def test_the_notation_of_a_small_tree():
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Stroke": "r"}},
        "Stroke": {"toll": {"qaly": -1}, "chance": {"Dead": 0.25, "Well": "rest"}},
        "Dead": None,
    }
    strategies = {"None": None, "Drug": {"set": {"r": "r / 2"}}}
    model = build(nodes, parameters={"r": 0.2}, strategies=strategies)
    diagram = stpsa.draw(model)
    # Well = 1 / r - 1 + 0.75 Well.
    assert texts(diagram, VALUE) == ["qaly 16", "qaly 11", "qaly 36", "qaly 26"]
    assert {"(Well)", "0.2", "0.1", "0.75", "toll: qaly -1"} <= set(texts(diagram))
    assert texts(diagram)[texts(diagram).index("best") - 1] == "Drug"
    assert diagram._canvas.markers[0].shape is Shape.DECISION
    is_wavy = [len(np.unique(s.points[:, 1])) > 2 for s in diagram._canvas.arrows]
    assert is_wavy == [False, True, False, False] * 2
    assert {"r", "rest", "r = r / 2"} <= set(texts(stpsa.draw(model, formulas=True)))
    assert {"0.15", "0.05"} <= set(texts(stpsa.draw(model, view="states", strategy="None")))


@pytest.mark.parametrize("formulas", [False, True])
@pytest.mark.parametrize("view", ["tree", "factors"])
def test_the_best_option_of_an_inner_decision(view, formulas):
    nodes = {"Ask": {"decide": ["Low", "High"]}, "Low": {"toll": {"qaly": 1}}}
    factors = {"f": {"nodes": nodes | {"High": {"toll": {"qaly": 2}}}}}
    model = stpsa.Model(factors=factors, outcomes={"qaly": {}}, strategies={"S": None})
    shown = texts(stpsa.draw(model, view=view, formulas=formulas))
    assert shown.count("best") == 1
    assert "High" in shown[shown.index("best") + 1]


def test_no_strategy_is_best_without_a_willingness_to_pay():
    nodes = {"A": {"toll": {"cost": 1, "qaly": 1}}, "B": {"toll": {"cost": 5, "qaly": 2}}}
    strategies = {"One": {"start": "A"}, "Two": {"start": "B"}}
    model = build(nodes, outcomes={"cost": {}, "qaly": {}}, strategies=strategies)
    assert texts(stpsa.draw(model), BEST) == []
    for wtp, best in [(3, "One"), (5, "Two")]:
        shown = texts(stpsa.draw(model.with_willingness_to_pay(wtp)))
        assert shown[shown.index("best") - 1] == best


def test_a_factor_shows_no_number_that_depends_on_another_factor():
    shown = texts(stpsa.draw(example("hip_replacement")))
    assert "0" not in shown
    assert "(revisions == 'Three')" in " ".join(shown)
    assert {"0.0249", "⇒ infected: Ever", "⇒ revisions: One → Two"} <= set(shown)


def test_the_transitions_of_a_markov_model_are_its_matrix():
    model = example("cancer_aids_markov")
    matrix = stpsa.solve(model).transition_matrix().to_numpy()
    shown = [text for text in texts(stpsa.draw(model, view="states")) if text[0].isdigit()]
    assert sorted(map(float, shown)) == pytest.approx(sorted(matrix[matrix > 0]), rel=1e-3)


def test_steps_and_stages_are_one_state():
    ill = {
        "accrue": {"qaly": 1},
        "next": {"Dead": "where(state_time < 2, 0.1, 0.5)", "Ill": "rest"},
    }
    shown = texts(stpsa.draw(build({"Ill": ill, "Dead": None}, cycle={"length": 1})))
    assert (shown.count("Ill"), shown.count("0.1*"), shown.count("0.9*")) == (1, 1, 1)
    duration = {"accrue": {"qaly": 1}, "duration": {"mean": 3, "stages": 4, "then": "Dead"}}
    for diagram in every_view(build({"Ill": duration, "Dead": None})):
        assert (texts(diagram).count("Ill"), texts(diagram).count("after a mean of 3")) == (1, 1)
    assert "0.05*" in texts(stpsa.draw(example("stroke_factored"), view="tree"))


def test_a_python_function_is_named():
    def falling(r):
        return r / 2

    model = build({"A": {"rates": {"B": falling}}, "B": None}, parameters={"r": 1})
    assert "falling(…)" in texts(stpsa.draw(model, formulas=True))
    assert "0.5" in texts(stpsa.draw(model))


def test_a_large_model_is_cut_or_refused():
    nodes = {f"S{k}": {"accrue": {"qaly": 1}, "rates": {f"S{k + 1}": 1}} for k in range(1200)}
    model = build(nodes | {"S1200": None})
    with pytest.warns(stpsa.StpsaWarning, match="Only part"):
        diagram = stpsa.draw(model, limit=60)
    assert len(diagram._canvas.arrows) == 60
    assert {"not drawn", "drawn separately", "qaly 1,200"} <= set(texts(diagram))
    assert_clear(diagram)
    with pytest.raises(stpsa.UsageError, match="1,200 transitions"):
        stpsa.draw(model, view="states")


def test_the_report_shows_every_branch_on_pages_that_can_be_printed():
    nodes = random_tree(1, states=16, chances=8)
    model = random_model(0, nodes)
    section = diagram_section(model)
    svgs = [drawing.svg.decode() for drawing in section.drawings]
    sizes = [re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', svg).groups() for svg in svgs]
    assert len(svgs) > 1
    assert (np.array(sizes, float) <= (716, 946)).all()
    rates = [t for t in texts(stpsa.draw(model)) if re.fullmatch(r"[\d.]+", t)]
    assert sorted(re.findall(r">([\d.]+)</text>", "".join(svgs))) == sorted(rates)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("stroke", {"view": "tre"}, "no view 'tre'"),
        ("stroke", {"view": "factors"}, "no factors"),
        ("stroke", {"strategy": "x"}, "no strategy"),
        ("stroke", {"limit": 0}, "limit is 0"),
        ("sumatriptan", {"view": "states"}, "no states"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(stpsa.UsageError, match=message):
        stpsa.draw(example(name), **options)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(self, target, **_):
        target.write(b"half")
        raise KeyboardInterrupt

    (path := tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr(Figure, "savefig", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stpsa.draw(example("hip_simple")).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_notebook_shows_models_and_solutions(awkward_model):
    model, solution = awkward_model._repr_html_(), stpsa.solve(awkward_model)._repr_html_()
    assert "<b>" not in model + solution
    assert "data:image/svg+xml" in model
    assert "<th>&lt;b&gt;</th>" in solution
    broken = build({"A": {"rates": {"B": "r - 2"}}, "B": None}, parameters={"r": 1})._repr_html_()
    assert "<th>r</th>" in broken
    assert "the rate of" in broken.lower()

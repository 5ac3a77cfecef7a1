"""Life tables that invite a wrong reading. All are illustrative, or cut from the bundled ones."""

import warnings

import numpy as np
import pytest

import stpsa
from stpsa import DataError, StpsaWarning, load_life_table

AGES = np.arange(101)


def siler(infant=0.005, adult=5e-4, old=3e-5, slope=0.095):
    """Yearly hazards by age."""
    return infant * np.exp(-2.0 * AGES) + adult + old * np.exp(slope * AGES)


def expectancy(hazards, age):
    alive = np.exp(-np.append(0, np.cumsum(hazards[age:])))
    return np.trapezoid(alive) + alive[-1] / hazards[-1]


MEN, WOMEN = siler(), siler(old=1.5e-5)
Q, E60 = -np.expm1(-MEN), expectancy(MEN, 60)
ALIVE = 1e5 * np.exp(MEN - np.cumsum(MEN))
POPULATIONS = {
    "today": MEN,
    "longest-lived": siler(0.002, 5e-5, 2e-6, 0.118),
    "eighteenth century": siler(0.3, 0.012, 2.5e-4, 0.08),
    "epidemic year": siler(0.9, 0.04, 5e-4, 0.075),
}


def typical(ages):
    """The yearly risk in each group: its deaths per person-year, as a probability."""
    lived = ALIVE * Q / MEN
    return -np.expm1(-np.add.reduceat(ALIVE * Q, ages) / np.add.reduceat(lived, ages))


def csv(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return load_life_table(tmp_path / "t.csv", **options)

    return load


@pytest.mark.parametrize(
    "heading",
    ['"Out of 100,000 males born"', "Per 100 000 live births", "per 1000", "%", "100000 men"],
)
@pytest.mark.parametrize("first", [ALIVE.round(), (ALIVE * Q).round()], ids=["lx", "dx"])
def test_a_heading_over_one_column_scales_no_other(load, heading, first):
    name = "lx" if first[0] == 1e5 else "dx"
    table = load(csv(f"Age,{heading},\nx,{name},qx", AGES, first, Q))
    assert table.life_expectancy(60) == pytest.approx(E60, abs=0.02)


@pytest.mark.parametrize(
    ("heading", "scale"), [("Per 1000", 1e3), ("%", 100), ('"Out of 100,000"', 1e5)]
)
def test_a_heading_scales_the_columns_that_it_fits(load, heading, scale):
    table = load(csv(f"Age,{heading},\nx,dx,qx", AGES, Q * ALIVE, Q * scale))
    assert table.life_expectancy(60) == pytest.approx(E60, abs=0.02)


@pytest.mark.parametrize("values", [None, "qx"])
@pytest.mark.parametrize(
    "ages",
    [AGES[::5], AGES[::10], AGES[50::5], np.r_[0, 1, AGES[5::5]], AGES[:96:5]],
    ids=["fifth", "tenth", "from 50", "infants apart", "to 95"],
)
def test_yearly_risks_at_some_ages_are_told_from_their_size(load, ages, values):
    with pytest.warns(StpsaWarning) as caught:
        table = load(csv("age,qx", ages, typical(ages)), values=values)
    first, second = (str(warning.message) for warning in caught)
    assert "taken as yearly" in first and "--values 1qx" in second
    assert table.life_expectancy(60) == pytest.approx(E60, abs=0.15)


@pytest.mark.parametrize("ages", [AGES[::5], AGES[::10], np.r_[0, 1, AGES[5::5]]], ids=range(3))
def test_an_excerpt_of_a_complete_table(load, ages):
    table = load(csv("age,qx", ages, Q[ages]), values="1qx")
    for age, within in ((0, 0.15), (60, 0.06)):
        assert table.life_expectancy(age) == pytest.approx(expectancy(MEN, age), abs=within)


def test_other_signs_of_yearly_risks(load):
    ages = AGES[::5]
    bands = [*(f"{age}-{age + 4}" for age in ages[:-1]), "100+"]
    tables = [
        load(csv("age,Annual probability of death", bands, typical(ages))),
        load(csv("age,risk", ages, typical(ages)), values="yearly qx"),
        load(csv("age,1qx", ages, Q[ages])),
    ]
    for text in (
        csv("age,px", bands, 1 - typical(ages)),
        csv("age,qx,lx", ages, Q[ages], ALIVE[ages]),
        csv("age,qx,lx", ages, typical(ages), ALIVE[ages]),
        csv("age,qx,ex", ages, Q[ages], [expectancy(MEN, age) for age in ages]),
        csv("age,qx per 1000", bands, 1000 * np.append(typical(ages)[:-1], 1)),
    ):
        with pytest.warns(StpsaWarning, match="taken as yearly"):
            tables.append(load(text))
    for table in tables:
        assert table.life_expectancy(60) == pytest.approx(E60, abs=0.1)
        assert "each for one year" in table.source
    with pytest.warns(StpsaWarning, match="no human population"):
        load(csv("age,qx", ages, Q[ages]), values="nqx")


@pytest.mark.parametrize("population", POPULATIONS)
def test_real_levels_of_mortality_draw_no_warning(load, population):
    hazards = POPULATIONS[population]
    edges = np.r_[0, 1, AGES[5::5]]
    grouped = np.append(-np.expm1(-np.add.reduceat(hazards, edges)[:-1]), 1)
    for text in (
        csv("age,mx", AGES, hazards),
        csv("age,mx", AGES[60:], hazards[60:]),
        csv("age,qx", edges, grouped),
    ):
        assert load(text).life_expectancy(60) == pytest.approx(expectancy(hazards, 60), abs=0.1)


@pytest.mark.parametrize("ages", [AGES, AGES[80:], AGES[40:71], AGES[:91]], ids=range(4))
@pytest.mark.parametrize("values", ["qx per 100", "mx per 100000"])
def test_too_long_a_life_is_never_quiet(load, ages, values):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load(csv("age,risk", ages, Q[ages]), values=values)
    assert any("no human population" in str(warning.message) for warning in caught)


def test_a_last_survivor_who_lingers_by_rounding_is_no_disagreement(load):
    hazards = np.append(MEN, np.full(20, 0.5))
    alive = (1e5 * np.exp(hazards - np.cumsum(hazards))).round().clip(min=1)
    table = load(csv("age,qx,lx", range(121), -np.expm1(-hazards), alive))
    assert table.hazards == pytest.approx(hazards)


def test_too_short_a_life_is_never_quiet(load):
    with pytest.warns(StpsaWarning, match="no human population"):
        load(csv("age,risk", AGES, 1 - Q), values="qx")  # They are px.
    with pytest.warns(StpsaWarning, match="no human population"):
        load(csv("age,mx", AGES[40:66], 100 * MEN[40:66]))


@pytest.mark.parametrize("heading", ["qx", "hazard"])
def test_a_fit_warns_too(tmp_path, heading):
    (tmp_path / "t.csv").write_text(csv(f"age,{heading}", AGES, Q / 5))
    with pytest.warns(StpsaWarning, match="no human population"):
        stpsa.fit_mortality(tmp_path / "t.csv", age=60, family="erlang")


def test_a_model_warns_too(tmp_path):
    (tmp_path / "t.csv").write_text(csv("age,qx", AGES, Q / 5))
    (tmp_path / "m.yaml").write_text(
        "outcomes: {years: {}}\nstart: Well\nage: 60\n"
        "mortality: {life_table: {file: t.csv}}\nnodes: {Well: {accrue: {years: 1}}}\n"
    )
    with pytest.warns(StpsaWarning, match="no human population"):
        stpsa.load(tmp_path / "m.yaml")


@pytest.mark.parametrize(
    ("heading", "man", "woman"),
    [
        ("male", 1, 0),
        ("Female", 0, 1),
        ("is_male", "TRUE", "FALSE"),
        ("isFemale", "no", "yes"),
        ("sex_male", "1.0", "0.0"),
        ("Male (1 = yes)", 1, 0),
        ("Sex (1=male 2=female)", 1, 2),
        ("Sex (female = 1)", 0, 1),
        ("sex (M=0; F=1)", 0, 1),
        ("sex (0 - male)", 0, 1),
        ("sex (0 if male)", 0, 1),
        ("sex (male 0)", 0, 1),
        ("Male (0 = yes)", 0, 1),
        ("Male (0/1)", 1, 0),
        ("Male (1 = female; 2 = male)", 2, 1),
    ],
)
def test_sex_as_a_flag(load, heading, man, woman):
    text = csv(f"age,{heading},mx", [*AGES] * 2, [woman] * 101 + [man] * 101, [*WOMEN, *MEN])
    assert load(text, sex="male").hazards == pytest.approx(MEN)
    assert load(text, sex="female").hazards == pytest.approx(WOMEN)
    with pytest.raises(DataError, match="several sexes"):
        load(text)


@pytest.mark.parametrize("ages", [AGES, AGES[60:]], ids=["all ages", "from 60"])
@pytest.mark.parametrize("years", [1, 5, 30, 120])
def test_ages_across_any_number_of_years(load, ages, years):
    levels = np.random.default_rng(0).uniform(0.1, 1.5, years)
    levels[-1] = 1
    rows = [
        [2020 - years + k, *(1e5 * Q[ages] * f).round().astype(int)] for k, f in enumerate(levels)
    ]
    lines = (",".join(map(str, row)) for row in [["Year", *ages], *rows])
    table = load("Probability of dying per 100 000\n" + "\n".join(lines), year=2019)
    assert table.life_expectancy(60) == pytest.approx(E60, abs=0.02)


@pytest.mark.parametrize(
    "heading",
    [
        *("sex (ref male)", "not_male", "non-male", "sex != male", "sex ≠ male", "sex (male)"),
        *("sex (1 = not male)", "male (0)", "male (reference)", "sex (female/male: 1/0)"),
    ],
)
def test_a_coding_that_is_not_understood_is_chosen_by_its_code(load, heading):
    text = csv(f"age,{heading},mx", [*AGES] * 2, [1] * 101 + [0] * 101, [*WOMEN, *MEN])
    with pytest.raises(DataError, match=r"--sex .* from: '0', '1'"):
        load(text, sex="male")
    assert load(text, sex="0").hazards == pytest.approx(MEN)
    assert load(text, sheet=f"{heading} 0").hazards == pytest.approx(MEN)


FIFTHS = AGES[::5]
FIVE_YEAR_Q = np.append(-np.expm1(-np.add.reduceat(MEN, FIFTHS)[:-1]), 1)


@pytest.mark.parametrize("heading", ["qx for the year 2019", "nqx (annual table)", "qx"])
def test_a_calendar_year_is_not_the_period_of_a_risk(load, heading):
    table = load(csv(f"age,{heading}", FIFTHS, FIVE_YEAR_Q))
    assert table.life_expectancy(60) == pytest.approx(E60, abs=0.05)


@pytest.mark.parametrize("heading", ["qx (1-year period)", "Annual qx"])
def test_five_year_risks_outweigh_their_heading(load, heading):
    text = csv(f"age,{heading}", FIFTHS, FIVE_YEAR_Q)
    with pytest.warns(StpsaWarning, match="Confirm it with --values nqx"):
        table = load(text)
    assert table.life_expectancy(60) == pytest.approx(E60, abs=0.05)
    assert load(text, values="nqx").hazards == pytest.approx(table.hazards)
    assert "each for one year" in load(text, values="yearly qx").source


@pytest.mark.parametrize("first", [0, 8])
@pytest.mark.parametrize("ratio", [2, 2.5, 3])
def test_raised_yearly_risks_never_pass_for_five_year_ones(load, ratio, first):
    yearly = -np.expm1(-load_life_table("us-2014-male").hazards[FIFTHS[:-1]])
    columns = FIFTHS[first:], np.append(ratio * yearly, 1)[first:]
    with pytest.warns(StpsaWarning, match="--values 'yearly qx'"):
        load(csv("age,qx", *columns))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert "each for one year" in load(csv("age,Annual qx", *columns)).source


@pytest.mark.parametrize("name", ["us-2014-female", "us-1980-white-female", "us-1980-black-male"])
def test_national_five_year_risks_draw_no_warning(load, name):
    truth = load_life_table(name)
    risks = np.append(-np.expm1(-np.add.reduceat(truth.hazards, FIFTHS)[:-1]), 1)
    for first in (0, 8):
        table = load(csv("age,qx", FIFTHS[first:], risks[first:]))
        assert table.life_expectancy(40) == pytest.approx(truth.life_expectancy(40), abs=0.05)


@pytest.mark.parametrize(
    ("heading", "scale"),
    [("Deaths per 1000", 1e3), ('"Deaths per 100,000 population"', 1e5), ("Décès pour 1000", 1e3)],
)
def test_deaths_with_a_scale_are_qx_or_mx(load, heading, scale):
    for values, column in (("qx", Q), ("mx", MEN)):
        text = csv(f"Age,{heading}", AGES, column * scale)
        assert load(text, values=values).hazards == pytest.approx(MEN)
    with pytest.raises(DataError, match="--values"):
        load(text)


def test_names_of_a_risk(load):
    assert load(csv("Age,Annual mortality risk", AGES, Q)).hazards == pytest.approx(MEN)
    with pytest.raises(DataError, match="--values"):
        load(csv("Age,Excess mortality risk", AGES, Q))
    with pytest.raises(DataError, match="keep any scale"):
        load(csv("Age,Deaths per 100000 born", AGES, Q * ALIVE), values="qx")

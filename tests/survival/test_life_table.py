import numpy as np
import pytest
from scipy.integrate import quad

from stpsa.errors import DataError, StpsaWarning, UsageError
from stpsa.survival.life_table import LifeTable, bundled_names, load_life_table


@pytest.fixture
def load(tmp_path):
    def load(rows, header="age,qx", **options):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows.split()]))
        return load_life_table(tmp_path / "t.csv", **options)

    return load


def test_a_constant_hazard_is_exponential():
    table = LifeTable("flat", 50, np.full(3, 0.1), "")
    times = np.array([0, 0.3, 2, 40, np.inf])
    assert table.survival(50.5, times) == pytest.approx(np.exp(-0.1 * times))
    assert table.cumulative_hazard([50, 51.5, 70]) == pytest.approx([0, 0.15, 2])
    assert [table.life_expectancy(age) for age in (50, 51.7, 52, 90)] == pytest.approx([10] * 4)


@pytest.mark.parametrize("seed", range(5))
def test_life_expectancy_is_the_integral_of_survival(seed):
    rng = np.random.default_rng(seed)
    table = LifeTable("random", 20, np.append(rng.choice([0, 0.1, 2], 6), 0.5), "")
    age = rng.uniform(20, 26)
    birthdays = np.arange(np.ceil(age), 27) - age
    area = quad(lambda t: table.survival(age, t), 0, 80, points=birthdays)[0]
    assert table.life_expectancy(age) == pytest.approx(area, rel=1e-9)


def test_ages_below_the_table_and_negative_times(load):
    table = load("60,0.1 61,0.2")
    with pytest.raises(UsageError, match=r"starts at age 60.*59\.5"):
        table.life_expectancy(59.5)
    with pytest.raises(UsageError, match="0 or more"):
        table.survival(61, [-0.5])


def test_hazards_are_checked_and_read_only():
    with pytest.raises(UsageError, match="last above 0"):
        LifeTable("immortal", 0, np.array([0.1, 0]), "")
    assert not load_life_table("us-2014").hazards.flags.writeable


def test_a_white_woman_of_60_in_1986():
    table = load_life_table("us-1986-white-female")
    assert table.life_expectancy(60) == pytest.approx(22.82, abs=0.005)
    # With deaths spread evenly over each year, as actuaries count, it is 22.83.
    assert table.survival(60, np.arange(80)).sum() - 0.5 == pytest.approx(22.83, abs=0.005)
    early, late = (load_life_table(f"us-{year}-white-female").hazards for year in (1980, 1990))
    assert table.hazards == pytest.approx(0.4 * early + 0.6 * late, abs=2e-9)
    assert "interpolated" in table.source


@pytest.mark.parametrize(("name", "printed"), [("us-2014-male", 76.5), ("us-2014-female", 81.3)])
def test_life_expectancy_at_birth_agrees_with_nchs(name, printed):
    # Arias, Heron and Xu, United States Life Tables, 2014, which prints one decimal.
    assert load_life_table(name).life_expectancy(0) == pytest.approx(printed, abs=0.1)


def test_both_sexes_are_the_two_cohorts_pooled():
    years = np.arange(110)
    both, men, women = (
        load_life_table(f"us-2014{sex}").survival(0, years) for sex in ("", "-male", "-female")
    )
    assert both == pytest.approx((105 * men + 100 * women) / 205, rel=1e-7)


def test_every_bundled_table_loads():
    assert len(bundled_names()) == 19
    assert {load_life_table(name).hazards.shape for name in bundled_names()} == {(110,)}


def test_unknown_names_and_missing_files():
    with pytest.raises(DataError, match="Did you mean 'us-1986-white-female'"):
        load_life_table("us-1986-white-femal")
    with pytest.raises(DataError, match="no such file"):
        load_life_table("absent.csv")


def test_a_file_in_any_order(load):
    table = load("61,0.2 60,0.1", values="qx")
    assert table.survival(60, [1, 2, 3]) == pytest.approx([0.9, 0.72, 0.576])


def test_the_tail_follows_a_printed_life_expectancy(load):
    assert load("60,0.1,4.5 61,1,4", header="age,qx,ex").life_expectancy(61) == pytest.approx(4)


def test_a_last_probability_of_one_is_extrapolated(load):
    rows = " ".join(f"{90 + k},{-np.expm1(-0.2 * 1.1**k)}" for k in range(5))
    assert load(rows + " 95,1").hazards[-1] == pytest.approx(0.2 * 1.1**5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("60,0.1 61,12", "line 3: qx is 12"),
        ("60,-0.1 61,0.2", "line 2: qx is -0.1"),
        ("60,0.1 65,0.2", "jump from 60 to 65"),
        ("60,0.1 60,0.2", "line 3: Age 60 is also on line 2"),
        ("59.5,0.1 60,0.1", "not a whole number"),
        ("60,0.1 61,0.1 63,0.2", "jump from 61 to 63"),
        ("0,0.1 1,0.1 5,0.1 15,0.2 20,0.3", "jump from 5 to 15"),
        ("60,0.1 61, 62,0.2", "jump from 60 to 62"),
        ("60,0.1 61,O.2 62,0.2", "line 3, qx: 'O.2' is not a number"),
        ("60,0.1 61,0.1 62ff,0.2", "line 4: The age '62ff'"),
        ("60,0.1 61,0.1 rest,1", "line 4: The age 'rest'"),
        ("60,1 61,0.2", "nobody reaches"),
        ("60,0.1 61,0", "never die"),
        ("60,0.1 61,1", "no trend"),
    ],
)
def test_bad_files(load, rows, message):
    with pytest.raises(DataError, match=message):
        load(rows)


@pytest.mark.parametrize(
    "option", [{"sheet": "A"}, {"sex": "male"}, {"year": "2014"}, {"values": "mx"}]
)
def test_an_option_that_cannot_be_honoured(load, option):
    with pytest.raises(DataError, match="cannot be chosen"):
        load("60,0.1", **option)


def test_a_bundled_name_leads_to_its_siblings():
    assert load_life_table("us-2014", sex="F").name == "us-2014-female"
    assert load_life_table("us-2014-male", sex="both", year=2014).name == "us-2014"
    assert load_life_table("us-1980-white-male", sex="women", year=1990).name == (
        "us-1990-white-female"
    )
    with pytest.raises(DataError, match=r"--year.*'1980', '1986', '1990', '2014'"):
        load_life_table("us-1980-white-male", year=2000)
    with pytest.raises(DataError, match="cannot be chosen"):
        load_life_table("us-2014", values="mx")


@pytest.mark.parametrize("name", ["us-1980-black-male", "us-2014-female"])
@pytest.mark.parametrize("quantity", ["nqx", "lx", "nmx"])
def test_an_abridged_table_is_close_to_the_full_one(load, name, quantity):
    full = load_life_table(name)
    edges = np.array([0, 1, *range(5, 111, 5)])
    alive = full.survival(0, edges)
    ahead = alive * [full.life_expectancy(age) for age in edges]
    columns = {
        "nqx": 1 - alive[1:] / alive[:-1],
        "lx": alive,
        "nmx": np.diff(alive) / np.diff(ahead),
    }
    rows = " ".join(f"{a},{v}" for a, v in zip(edges[:-1], columns[quantity], strict=False))
    table = load(rows, header=f"age,{quantity}")
    within = 5e-4 if quantity == "nmx" else 1e-12
    assert table.survival(0, edges[:-1]) == pytest.approx(alive[:-1], abs=within)
    for age in range(90):
        assert table.life_expectancy(age) == pytest.approx(full.life_expectancy(age), abs=0.04)


def test_an_open_group_keeps_its_death_rate(load):
    table = load("83,0.095,0.1 84,0.113,0.12 85+,1,0.2", header="age,qx,mx")
    assert table.life_expectancy(85) == pytest.approx(5)


def test_survivors_rounded_to_nothing(load):
    table = load("100,8 101,4 102,2 103,2 104,1 105,0 106,0", header="age,lx")
    assert table.hazards == pytest.approx(np.log([2, 2, 1, 2, 2]))


def test_suspicious_tables_give_warnings(load):
    with pytest.warns(StpsaWarning, match="age 60 comes to 4.53 years, but the file prints 9.5"):
        load("60,0.1,9.5 61,1,3.98", header="age,qx,ex")
    with pytest.warns(StpsaWarning, match="ends at age 41"):
        load("40,0.001 41,0.002")
    with pytest.warns(StpsaWarning, match="whole age group"):
        load("80-84,0.3 85-89,0.5")


def table_with(tmp_path, age, cell):
    cells = {a: f"{0.0005 * 1.06**a:.5f}" for a in range(90)} | {age: cell}
    path = tmp_path / "table.csv"
    path.write_text("age,qx\n" + "".join(f"{a},{q}\n" for a, q in cells.items()))
    return path


@pytest.mark.parametrize(("age", "read"), [(0, "1 to 89"), (89, "0 to 88")])
def test_an_empty_first_or_last_value_is_not_dropped_in_silence(tmp_path, age, read):
    with pytest.warns(StpsaWarning, match=f"Age {age} has no value, so ages {read}"):
        load_life_table(table_with(tmp_path, age, ""))


def test_a_slip_in_the_first_value_is_not_taken_for_a_header(tmp_path):
    with pytest.raises(DataError, match=r"0\.00O5"):
        load_life_table(table_with(tmp_path, 0, "0.00O5"))

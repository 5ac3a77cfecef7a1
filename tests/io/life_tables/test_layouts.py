"""Publishers' layouts, filled with illustrative Gompertz tables whose answers are known."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from stpsa.errors import DataError, StpsaWarning
from stpsa.io.life_tables.ages import parse_age
from stpsa.survival.life_table import load_life_table

AGES = range(101)


def gompertz(level):
    m = level * np.exp(0.09 * np.arange(101)) + 0.0005
    alive = np.exp(m - np.cumsum(m))
    q = -np.expm1(-m)
    lived = np.append((alive * q / m)[:-1], alive[-1] / m[-1])
    e = np.cumsum(lived[::-1])[::-1] / alive
    return SimpleNamespace(m=m, q=q, l=1e5 * alive, L=1e5 * lived, e=e)


M, F, T = gompertz(7e-5), gompertz(4e-5), gompertz(5.5e-5)


def rows(pattern, ages=AGES, **tables):
    """A line for each age, in which {q} is the men's qx and {fq} the women's."""
    lines = []
    for x in ages:
        cells = {"x": x, "y": x + 1}
        for prefix, t in ({"": M, "f": F, "t": T} | tables).items():
            q = t.q[x]
            own = {"q": f"{q:.6f}", "m": f"{t.m[x]:.6f}", "p": f"{1 - q:.6f}", "e": f"{t.e[x]:.2f}"}
            own |= {"l": round(t.l[x]), "L": round(t.L[x]), "k": f"{1e3 * q:.4f}"}
            own |= {"c": round(1e5 * q), "s": f"{q / 50:.6f}"}
            cells |= {prefix + name: value for name, value in own.items()}
        lines.append(pattern.format(**cells) + "\n")
    return "".join(lines)


def women(pattern, **options):
    return rows(pattern, **{"": F}, **options)


def across(values):
    return ",".join(f"{value:.6g}" for value in values)


def commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def halves():
    left = women("{x},{q},{l}", ages=range(50)).splitlines()
    right = women("{x},{q},{l}", ages=range(50, 101)).splitlines()
    return "".join(f"{a},,{b}\n" for a, b in zip([*left, ",,"], right, strict=True))


def eurostat(pattern):
    lines = [
        rows(pattern.format(code, sex, geo, f"{{{prefix}{column}}}"), **{"f": table})
        for geo, table in (("AT", T), ("SE", F))
        for sex, prefix in (("F", "f"), ("M", ""), ("T", "t"))
        for code, column in (("DEATHRATE", "m"), ("LIFEXP", "e"), ("PROBDEATH", "q"))
    ]
    return "".join(lines).replace("Y0,", "Y_LT1,").replace("Y100,", "Y_GE100,")


def canada():
    elements = {
        "Number of survivors at age x (lx)": "l",
        "Death probability between age x and x+1 (qx)": "q",
        "Margin of error of the death probability (m.e.(qx))": "s",
        "Life expectancy (in years) at age x (ex)": "e",
    }
    lines = [
        rows(f"2018/2020,{geo},{{x}} years,{sex},{name},223,v{geo}{k}{sex}{{x}},{{{p}{k}}},,5", f=t)
        for geo, t in (("Canada", F), ("Isle of Man", T))
        for sex, p in (("Both sexes", "t"), ("Males", ""), ("Females", "f"))
        for name, k in elements.items()
    ]
    return "REF_DATE,GEO,Age group,Sex,Element,UOM_ID,VECTOR,VALUE,STATUS,DECIMALS\n" + "".join(
        lines
    )


SHE = {"sex": "female"}
# Each holds the women's table, and the options that pick it.
LAYOUTS = {
    "sexes side by side": (
        "Table 1.9 Life Tables, 2017-2019\n,Males,,,,Females\nAge,lx(a),qx(b),Lx(c),e°x(d),"
        "lx(a),qx(b),Lx(c),e°x(d)\n,no.,rate,no.,years,no.,rate,no.,years\n"
        + rows("{x},{l},{q},{L},{e},{fl},{fq},{fL},{fe}")
        + "(a) lx - number surviving\n",
        SHE | {"year": 2018},
    ),
    "sexes centred over their columns": (
        ",,Males,,,Females,\nAge,qx,lx,ex,qx,lx,ex\n" + rows("{x},{q},{l},{e},{fq},{fl},{fe}"),
        SHE,
    ),
    "an age column for each sex": (
        "Males,,,,Females\nAge,qx,m.e.(qx),,Age,qx,m.e.(qx)\n"
        + rows("{x} years,{q},{s},,{x} years,{fq},{fs}"),
        SHE,
    ),
    "names in words": (
        "Exact age\tMale\t\t\tFemale\n\t"
        + "\t".join(["Death probability a", "Number of lives b", "Life expectancy"] * 2)
        + "\n"
        + rows("{x}\t{q}\t{l:,}\t{e}\t{fq}\t{fl:,}\t{fe}"),
        SHE,
    ),
    "sexes under the function": (
        ",lx,,qx,\nAge,Male,Female,Male,Female\n" + rows("{x},{l},{fl},{q},{fq}"),
        SHE,
    ),
    "suffixes": ("age,qx_m,qx_f\n" + rows("{x},{q},{fq}"), SHE),
    "row numbers": (',Age,"female_qx",male_qx\n' + rows("{y},{x},{fq},{q}"), SHE),
    "confidence limits": (
        "Age,qx lower 95% CI,qx upper 95% CI,qx\n" + rows("{x},{s},{q},{fq}"),
        {},
    ),
    "stacked under headings": (
        "Age,qx,ex\n"
        + "".join(
            f"{year}\nMales\n{rows('{x},{q},{e}')}Females\n{rows('{x},{fq},{fe}', f=table)}"
            for year, table in ((2019, T), (2020, F))
        ),
        SHE | {"year": "2020"},
    ),
    "continued on a new page": (
        "Life table, females, 2001\nAge,qx,lx,ex\n"
        + women("{x}–{y} . . . .,{q},{l},{e}", ages=range(50))
        + "See footnotes\nAge,qx,lx,ex\n"
        + women("{x}–{y} . . . .,{q},{l},{e}", ages=range(50, 101)),
        SHE | {"year": 2001},
    ),
    "continued alongside": ("Age,qx,lx,,Age,qx,lx\n" + halves(), {}),
    "Statistics Canada": (canada(), SHE | {"sheet": "canada"}),
    "Eurostat long": (
        "freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + eurostat("A,{0},{1},Y{{x}},{2},2019,{3},"),
        SHE | {"sheet": "SE"},
    ),
    "Eurostat wide": (
        "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2018 \t2019 \n"
        + eurostat("A,{0},{1},Y{{x}},{2}\t: \t{3} ep"),
        SHE | {"sheet": "SE", "year": 2019},
    ),
    "UN WPP": (
        "LocID,Location,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,lx,Lx,Sx,ex\n"
        + rows("4,Aland,2020,2020.5,1,Male,{x},{x},1,{m},{q},{l},{L},{p},{e}")
        + women("4,Aland,2020,2020.5,2,Female,{x},{x},1,{m},{q},{l},{L},{p},{e}")
        + rows("8,Bland,2020,2020.5,2,Female,{x},{x},1,{m},{q},{l},{L},{p},{e}"),
        SHE | {"sheet": "Aland"},
    ),
    "INSEE": (
        "Âge x;Sexe masculin;;;Sexe féminin;;\n;"
        + "Survivants S(x) à l'âge x;Quotient de mortalité Q(x, x+1) pour 100 000;E(x);" * 2
        + "\n"
        + commas(rows("{x};{l};{c};{e};{fl};{fc};{fe}")),
        {"sex": "femmes"},
    ),
    "ISTAT": (
        "Sesso;Età;Sopravviventi;Probabilità di morte (per mille);Speranza di vita\n"
        + commas(rows("Maschi;{x};{l};{k};{e}") + women("Femmine;{x};{l};{k};{e}"))
        + commas(rows("Maschi e femmine;{x};{tl};{tk};{te}")),
        SHE,
    ),
    "INE, per 1,000 without saying so": (
        "Sexo;Edad;Funciones;Periodo;Total\n"
        + "".join(
            commas(rows(f"{sex};{{x}} años;{name};2021;{{{p}{k}}}"))
            for sex, p in (("Hombres", ""), ("Mujeres", "f"))
            for name, k in (("Riesgo de muerte", "k"), ("Supervivientes", "l"))
        ),
        SHE,
    ),
    "a total among the ages": (
        "sex,age,qx\nM,Total,0.01\n" + rows("M,{x},{q}") + "F,Total,0.01\n" + women("F,{x},{q}"),
        SHE,
    ),
    "M for mujer": ("sexo,edad,qx\n" + rows("H,{x},{q}") + women("M,{x},{q}"), SHE),
    "sex as a code": ("Sex,Age,q(x)\n" + rows("1,{x},{q}") + women("2,{x},{q}"), {"sex": "2"}),
    "CBS": (
        "Geslacht;Leeftijd (op 31 december);Perioden;Sterftekans (getal)\n"
        + commas(rows("Mannen;{x} jaar;2019JJ00;{q}") + women("Vrouwen;{x} jaar;2019JJ00;{q}")),
        SHE | {"year": 2019},
    ),
    "Japan": (
        "簡易生命表（女）\n年齢,死亡率,生存数\n0週,0.0001,100000\n1,0.0001,99990\n2月,0.0001,99980\n"
        + women("{x}年,{q},{l}", ages=[0])
        + women("{x},{q},{l}", ages=AGES[1:]),
        SHE,
    ),
    "HMD rates": (
        "Aland, Death rates (period 1x1), \tLast modified: 13 Sep 2023\n\n"
        "  Year   Age   Female   Male   Total\n"
        + rows("  1999   {x}   {tm}   {m}   {tm}")
        + rows("  2000   {x}   {fm}   {m}   {tm}")
        + "  2000   101   0.000000   .   .\n  2000   102+   .   .   .\n",
        SHE | {"year": 2000},
    ),
    "single spaces": (
        "Life table for females\nAge qx lx ex\n"
        + women("{x} {q} {l} {e}").replace("\n100 ", "\n100 and over "),
        SHE,
    ),
    "ages across": (
        f"Probabilities of death\nFemales\nYear,{across(AGES)}\n"
        f"1999,{across(M.q)}\n2000,{across(F.q)}\n",
        SHE | {"year": 2000},
    ),
    "functions down, ages across": (
        f"Age,{across(AGES)}\nMales\nqx,{across(M.q)}\nFemales\nqx,{across(F.q)}\n",
        SHE,
    ),
    "years across": (
        "Quotients de mortalité pour 100 000\nÂge,2018,2019\n" + rows("{x},{c},{fc}"),
        {"year": 2019},
    ),
    "numbered columns": ("x,lx,qx,ex\n1,2,3,4\n" + women("{x},{l},{q},{e}"), {}),
    "px": ("age,px\n" + women("{x},{p}"), {}),
    "lx in thousands": ("age;lx\n" + women("{x};{l:,}").replace(",", "."), {}),
    "a scale from the user": ("age,risk\n" + women("{x},{k}"), {"values": "qx per 1000"}),
}


@pytest.fixture
def load(tmp_path):
    def load(text, *, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_text(text, encoding=encoding)
        return load_life_table(tmp_path / "t.csv", **options)

    return load


def is_the_womens(table):
    return table.hazards[:100] == pytest.approx(F.m[:100], rel=0.02) and len(table.hazards) == 101


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, layout):
    text, options = LAYOUTS[layout]
    table = load(text, **options)
    assert is_the_womens(table)
    assert table.life_expectancy(60) == pytest.approx(F.e[60], abs=0.01)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_without_an_option_it_is_the_same_table_or_an_error(load, layout):
    text, options = LAYOUTS[layout]
    for option in options:
        try:
            table = load(text, **{key: options[key] for key in options if key != option})
        except DataError as error:
            assert f"--{option} (`{option}:` in a model file)" in str(error)
        else:
            assert is_the_womens(table)


def test_shift_jis(load):
    assert is_the_womens(load(LAYOUTS["Japan"][0], encoding="cp932", sex="female"))


def test_the_source_says_what_was_taken(load):
    assert load(canada(), sex="f", sheet="Canada").source == (
        "Column 8 of t.csv, from line 911, 'Death probability between age x and x+1 (qx)' read as "
        "qx, 'Canada', females, 2018-2020, ages 0 to 100; from age 100 on, the hazard is 0.325 a "
        "year (1 / e(x))."
    )


@pytest.mark.parametrize(
    "text",
    [
        "age,qx,qx\n" + rows("{x},{q},{fq}"),
        "age,qx smokers,qx others\n" + rows("{x},{q},{fq}"),
        "age,qx\n" + rows("{x},{q}") + "age,qx\n" + women("{x},{q}"),
        "area,race,age,qx\n"
        + "".join(rows(f"{k},{{x}},{{q}}") for k in ("A,X", "A,Y", "B,X"))
        + women("B,Y,{x},{q}"),
    ],
    ids=["same name", "other names", "stacked", "two dimensions"],
)
def test_each_choice_that_is_listed_works(load, text):
    with pytest.raises(DataError, match="--sheet") as raised:
        load(text)
    choices = re.findall("'(.+?)'", str(raised.value))
    picked = [is_the_womens(load(text, sheet=choice)) for choice in choices]
    assert picked[-1] and not any(picked[:-1]) and len(picked) > 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Females\nage,qx\n" + women("{x},{q}"), {"sex": "male"}, "from: 'female'"),
        ("age,Lx,ex\n" + rows("{x},{L},{e}"), {}, "No column holds qx, mx or lx"),
        ("age,deaths,population\n" + rows("{x},{c},{l}"), {"values": "lx"}, "No column holds lx"),
        ("x,q(x),M(x),N(x)\n" + rows("{x},{q},{l},{L}"), {"values": "mx"}, "No column holds mx"),
        ("age,mortality rate\n" + rows("{x},{q}"), {}, "--values"),
        ("age,qx\n" + rows("{x},{k}"), {}, "per 1000"),
        ("age,mx\n" + rows("{x},{k}"), {}, "per 1000"),
        (",qx\n" + rows("{y},{q}"), {}, "No table of numbers by age"),
        ("Life expectancy\nage,men\n" + rows("{x},{e}"), {"values": "qx"}, "not a probability"),
    ],
    ids=range(9),
)
def test_what_is_refused(load, text, options, message):
    with pytest.raises(DataError, match=message):
        load(text, **options)


def test_columns_that_disagree(load):
    with pytest.warns(StpsaWarning, match="disagrees"):
        load("age,qx,lx\n" + rows("{x},{q},{fl}"))


def test_groups_that_became_dates(load):
    edges = [0, 1, *range(5, 101, 5)]
    names = ["<1", "04-Jan", "2021-09-05", "Oct-14", *(f"{x}-{x + 4}" for x in edges[4:-1]), "100+"]
    text = "".join(f"{name},{F.l[x]},{F.e[x]}\n" for name, x in zip(names, edges, strict=True))
    assert load("age,lx,ex\n" + text).life_expectancy(62) == pytest.approx(F.e[62], abs=0.01)


@pytest.mark.parametrize(
    ("cells", "age"),
    [
        (["&lt;1 year", "Y_LT1", "Under 1", "0–1", "moins d'1 an", "AGELT1"], (0, 1)),
        (
            ["85+", "85 and over", "85 ans ou plus", "85 y más años", "85歳以上", "≥85"],
            (85, np.inf),
        ),
        (["1-4", "De 1 a 4 años", "01-Apr", "1/4/2020", "2020-01-04", "1 to 4 years"], (1, 4)),
        (["60", "60.0", "60 Jahre", "Y60", "60(a)", "60¹"], (60, None)),
    ],
)
def test_ages(cells, age):
    assert [parse_age(cell) for cell in cells] == [age] * len(cells)


@pytest.mark.filterwarnings("ignore::stpsa.errors.StpsaWarning")
def test_a_damaged_file_gives_a_table_or_a_message(load, count=60):
    accepted = 0
    for seed in range(count):
        rng = np.random.default_rng(seed)
        text, options = list(LAYOUTS.values())[seed % len(LAYOUTS)]
        cells = re.split("([,;\t\n])", text[:1500])
        for k in rng.integers(len(cells), size=4):
            cells[k] = str(rng.choice(["", "0", "1", "-1", "1e99", "\n", ",", "age", "85+", "qx"]))
        if is_slight := seed % 3 == 0:  # One more digit, too far down to matter.
            cells = [re.sub(r"\d\.\d{5,}", r"\g<0>1", text, count=5)]
        try:
            table = load("".join(cells), **options)
        except DataError as error:
            assert "t.csv" in str(error) and not is_slight, seed
        else:
            assert table.life_expectancy(table.first_age) > 0, seed
            assert not is_slight or is_the_womens(table), seed
            accepted += 1
    assert count / 3 <= accepted < count


def xtbml(*tables, kind="Insured Lives Mortality"):
    return (
        f"<?xml version='1.0'?><XTbML><ContentClassification><ContentType>{kind}</ContentType>"
        f"<TableName>Test - Female</TableName></ContentClassification>{''.join(tables)}</XTbML>"
    )


def xml_table(axes, values):
    definitions = "".join(f'<AxisDef id="{axis}"/>' for axis in axes)
    return f"<Table><MetaData>{definitions}</MetaData><Values>{values}</Values></Table>"


ULTIMATE = xml_table(["Age"], "<Axis>" + women('<Y t="{x}">{q}</Y>') + "</Axis>")
NESTED = rows('<Axis t="{x}"><Axis><Y t="2001">{q}</Y><Y t="2002">{fq}</Y></Axis></Axis>')
SELECT = xml_table(["Age", "Duration"], NESTED)


def test_xtbml(load):
    assert is_the_womens(load(xtbml(ULTIMATE), sex="female"))
    assert is_the_womens(load(xtbml(xml_table(["Age", "Year"], NESTED)), year=2002))
    with pytest.warns(StpsaWarning, match="select rates"):
        assert is_the_womens(load(xtbml(SELECT, ULTIMATE)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xtbml(SELECT), "not a select one"),
        (xtbml(ULTIMATE, kind="Projection Scale"), "Projection Scale"),
        (xtbml(ULTIMATE, ULTIMATE), "'Table 1', 'Table 2'"),
        (xtbml(ULTIMATE)[:-9], "not valid"),
        ('<!DOCTYPE XTbML [<!ENTITY a "b">]><XTbML>&a;</XTbML>', "DOCTYPE"),
    ],
    ids=range(5),
)
def test_xml_that_is_refused(load, text, message):
    with pytest.raises(DataError, match=message):
        load(text)

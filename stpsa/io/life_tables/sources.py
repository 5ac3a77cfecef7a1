"""Reading mortality by age from a publisher's file or from the bundled tables."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np

from stpsa.errors import Place, data_error
from stpsa.io.grid import Grid, as_grids
from stpsa.io.life_tables.mortality import AgeGroups, read_mortality
from stpsa.io.life_tables.selection import TableRequest, choose, how_to_choose, wanted_sex
from stpsa.io.life_tables.series import Series, find_series
from stpsa.io.life_tables.vocabulary import MORTALITY, meanings
from stpsa.io.life_tables.xtbml import is_xml, read_xtbml
from stpsa.io.table import Table, read_table
from stpsa.io.text import as_text, read_bytes
from stpsa.io.workbook import is_workbook

_BUNDLED = Path(__file__).with_name("us_life_tables.csv")


def read_published(path: Path, request: TableRequest) -> AgeGroups:
    grids, place = _grids(path), Place(str(path))
    sheets = meanings(grid.sheet or "" for grid in grids)
    found: list[Series] = []
    for grid in grids:
        meaning = sheets[grid.sheet or ""]
        if meaning.quantity not in (*MORTALITY, "ex"):
            meaning = meaning._replace(quantity=None)
        found += find_series(grid, meaning)
    if not found:
        cause = "No table of numbers by age was found."
        raise data_error(place, cause, "Name the column of ages 'age', and another qx, mx or lx.")
    return read_mortality(choose(found, request, place))


def _grids(path: Path) -> list[Grid]:
    content = read_bytes(path)
    if not is_workbook(content) and is_xml(text := as_text(content, Place(str(path)))):
        return read_xtbml(text, str(path))
    return as_grids(content, str(path))


def bundled_names() -> list[str]:
    """The names of the life tables that come with the package."""
    return list(_bundled().headers[1:])


def bundled_sibling(name: str, request: TableRequest) -> str:
    """The bundled table like `name` that has the sex and year asked for."""
    for option, choice in (("sheet", request.sheet), ("values", request.values)):
        if choice is not None and (option, choice) != ("values", "qx"):
            cause = f"A bundled table is one column of qx, so {option} '{choice}' cannot be chosen."
            raise data_error(Place(name), cause, "Leave it out.")
    year, race, sex = _year_race_sex(name)
    tables = {_year_race_sex(other): other for other in bundled_names()}
    siblings = [key for key in tables if key[1] == race]
    year, sex = request.year or year, wanted_sex(request.sex or sex)
    if (year, race, sex) in tables:
        return tables[year, race, sex]
    sexes = [other for period, _, other in siblings if period == year]
    years = [period for period, _, _ in siblings]
    remedy = how_to_choose("sex", sexes) if sexes else how_to_choose("year", years)
    raise data_error(Place(name), f"No table like it is bundled for {year}, sex {sex}.", remedy)


def _year_race_sex(name: str) -> tuple[str, str, str]:
    _, year, *group = name.split("-")
    return year, "".join(group[:-1]), group[-1] if group else "both"


def read_bundled(name: str) -> AgeGroups:
    hazards = -np.log1p(-_bundled().numbers(name))
    return AgeGroups(np.arange(len(hazards)), hazards, _describe(name), Place(name))


@cache
def _bundled() -> Table:
    return read_table(_BUNDLED, required=["age"])


def _describe(name: str) -> str:
    _, year, *group = name.split("-")
    people = " ".join(group) + "s" if group else "both sexes"
    tables = {
        "1980": "the NCHS life table for 1980",
        "1986": "interpolated as 0.4 of the NCHS hazard for 1980 and 0.6 of that for 1990",
        "1990": "the NCHS life table for 1990",
        "2014": "the NCHS life table for 2014, extended from age 100",
    }[year]
    pooled = "" if group else ", with the sexes pooled from 105 boys born per 100 girls"
    return f"United States, {people}: {tables}, from R's survival package 3.5-3{pooled}"

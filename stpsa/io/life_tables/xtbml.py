"""Reading XTbML, the format of the Society of Actuaries' tables, as grids."""

from __future__ import annotations

import re
from xml.etree import ElementTree

from stpsa.errors import Place, data_error, warn
from stpsa.io.grid import Grid, Row
from stpsa.io.life_tables.vocabulary import sex_in

_MORTALITY = re.compile(r"mortality|life table|group life|cso", re.IGNORECASE)


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(?:[?!]|XTbML|html)", text, re.IGNORECASE))


def read_xtbml(text: str, file: str) -> list[Grid]:
    """The tables by age, or by age and calendar year. Select tables are left out."""
    place = Place(file)
    root = _parse(text, place)
    kind = root.findtext("{*}ContentClassification/{*}ContentType", "").strip()
    if kind and not _MORTALITY.search(kind):
        raise data_error(place, f"This is a table of '{kind}'.", "Give a table of mortality.")
    name = " ".join(root.findtext("{*}ContentClassification/{*}TableName", "").split())
    tables = dict(enumerate(root.findall("{*}Table"), 1))
    usable = {k: rows for k, table in tables.items() if (rows := _rows(table, place))}
    if not usable:
        cause = "No table here gives mortality by age alone, or by age and calendar year."
        raise data_error(place, cause, "Give an aggregate or ultimate table, not a select one.")
    if len(usable) < len(tables):
        warn(f"{file}: The select rates, which depend on duration, are left out for the ultimate.")
    grids = []
    for k, rows in usable.items():
        description = tables[k].findtext("{*}MetaData/{*}TableDescription", "")
        # The years in a name are those of a study, so the description serves only for the sex.
        title = (sex_in(name) if len(usable) == 1 else None) or sex_in(description) or sex_in(name)
        rows.insert(0, ({"both": "both sexes", None: "XTbML"}.get(title, title or ""),))
        sheet = f"Table {k}" if len(tables) > 1 else None
        grids.append(Grid(file, rows, [0] * len(rows), sheet, separator=","))
    return grids


def _parse(text: str, place: Place) -> ElementTree.Element:
    remedy = "Give an XTbML file, or save the table as CSV or xlsx."
    # Entities can be defined only in a DOCTYPE, so without one nothing is expanded or fetched.
    if "<!DOCTYPE" in text.upper():
        raise data_error(place, "XML or HTML with a DOCTYPE is not read.", remedy)
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise data_error(place, f"The XML is not valid: {error}.", remedy) from None
    if root.tag.rpartition("}")[2] != "XTbML":
        raise data_error(place, "This XML is not XTbML.", remedy)
    return root


def _rows(table: ElementTree.Element, place: Place) -> list[Row]:
    scaling = table.findtext("{*}MetaData/{*}ScalingFactor", "").strip()
    if scaling.strip("0."):
        cause = f"The table's ScalingFactor is {scaling}, and only 0 is understood."
        raise data_error(place, cause, "Save the ages and qx as CSV.")
    axes = [axis.get("id", "").strip().lower() for axis in table.findall("{*}MetaData/{*}AxisDef")]
    axes = [axis.removeprefix("attained ") for axis in axes]
    cells: list[Row] = []
    for axis in table.findall("{*}Values/{*}Axis"):
        outer = (axis.attrib["t"].strip(),) if "t" in axis.attrib else ()
        for y in axis.findall(".//{*}Y"):
            cells.append((*outer, y.get("t", "").strip(), (y.text or "").strip()))
    if axes[:1] == ["age"] and all(len(cell) == 2 for cell in cells):
        axes = ["age"]  # An ultimate table may declare a duration that it does not use.
    elif sorted(axes) != ["age", "year"] or any(len(cell) != 3 for cell in cells):
        return []
    elif any(len(cell[axes.index("year")]) != 4 for cell in cells):
        return []  # These are years of duration.
    is_survivors = any(re.fullmatch(r"[1-9]\d{2,}(?:\.\d*)?", cell[-1]) for cell in cells)
    return [(*axes, "lx" if is_survivors else "qx"), *cells] if cells else []

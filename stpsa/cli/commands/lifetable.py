"""The command lifetable, and the options that pick one table from a file."""

from typing import Annotated

import typer

from stpsa.cli.options import Json, number
from stpsa.cli.terminal import paragraph, print_json, print_table

Sex = Annotated[str | None, typer.Option("--sex", metavar="S", help="male, female or both.")]
Year = Annotated[
    str | None, typer.Option("--year", metavar="Y", help="A year, or a period such as 2017-2019.")
]
Sheet = Annotated[
    str | None,
    typer.Option(
        "--sheet", metavar="S", help="A sheet, or another part of the file, such as a country."
    ),
]
Values = Annotated[
    str | None,
    typer.Option(
        "--values",
        metavar="qx|mx|lx",
        help="What the numbers are, as 'yearly qx', or which to take.",
    ),
]


def lifetable(
    source: Annotated[str, typer.Argument(metavar="TABLE", help="A file, or a bundled name.")],
    age: Annotated[
        str | None, typer.Option(metavar="A", help="The age. By default, the table's first.")
    ] = None,
    sex: Sex = None,
    year: Year = None,
    sheet: Sheet = None,
    values: Values = None,
    json: Json = False,
) -> None:
    """Read a life table, say what was taken from it, and give life expectancy."""
    from stpsa.survival.life_table import load_life_table

    table = load_life_table(source, sheet=sheet, sex=sex, year=year, values=values)
    start = table.first_age if age is None else number(age, "--age")
    expectancy = table.life_expectancy(start)
    printed = {float(at): years for at, years in table.printed_expectancies.items()}
    if json:
        summary = {"life_expectancy": expectancy, "printed_life_expectancy": printed.get(start)}
        about = {"name": table.name, "source": table.source, "first_age": table.first_age}
        print_json({"age": start, **summary, **about, "hazards": table.hazards.tolist()})
        return
    paragraph(table.source)
    paragraph(f"Life expectancy at age {start:g} is {expectancy:.2f} years.")
    headings = ["Age", "Still alive", "Life expectancy", "As printed"][: 4 if printed else 3]
    decades = range(0, table.first_age + len(table.hazards), 10)
    rows = [
        (
            f"{at:g}",
            float(table.survival(start, at - start)),
            table.life_expectancy(at),
            printed.get(at),
        )
        for at in (start, *(at for at in decades if at > start))
    ]
    print_table(f"From age {start:g}", headings, [row[: len(headings)] for row in rows])

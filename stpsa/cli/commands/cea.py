"""The commands cea and export: results from other programs, and for them."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stpsa
from stpsa.cli import tables
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import DrawCount, Folder, Json, Sampling, Seed, Sheet, Wtp, numbers
from stpsa.cli.saved_draws import Cost, Effect, or_saved_draws
from stpsa.cli.terminal import print_json, print_table, progress, say, tell_written
from stpsa.io.text import is_netcdf
from stpsa.report.export.files import checked_folder


def cea(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, a workbook or a draws.nc.")],
    wtp: Wtp = None,
    sheet: Sheet = None,
    cost: Cost = None,
    effect: Effect = None,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Do a cost-effectiveness analysis of results from a file.

    The file holds each strategy's mean cost and effect, or the draws of a probabilistic sensitivity
    analysis. Gives ICERs and dominance; for draws, also the cost-effectiveness acceptability curve
    (CEAC) and the expected value of perfect information (EVPI).
    """
    from stpsa.report.sections.conclusion import conclusion

    wtp_values = numbers(wtp, "--wtp")
    draws = stpsa.cea(file, wtp=wtp_values, sheet=sheet, cost=cost, effect=effect)
    results = draws.to_dict(wtp_values)
    if out:
        tell_written(stpsa.write_cea(draws, out, wtp=wtp_values, title=file.name))
    if json:
        print_json(results)
        return
    tables.print_conclusion(conclusion(None, draws))
    tables.print_icers("Means", results["table"], draws.units)
    if "ceac" not in results and not draws.has_trade_off:
        rows = zip(draws.strategies, draws.values[:, 0, 0].tolist(), strict=True)
        print_table("Means", ["Strategy", draws.units.label(draws.units.outcomes[0])], rows)
    if "ceac" in results:
        tables.print_summary(results, draws.units)
        tables.print_acceptability(results, draws.units, thin=wtp_values is None)


def _export_saved(given: dict[str, Any]) -> None:
    draws, folder = stpsa.load_draws(given["path"]), given["out"] or Path("export")
    _write(draws, folder, numbers(given["wtp"], "--wtp"), json=given["json"])


@or_saved_draws(is_netcdf, _export_saved)
@model_command()
def export(
    opened: OpenedModel,
    count: DrawCount = 10_000,
    out: Folder = None,
    seed: Seed = 0,
    sampling: Sampling = "random",
    json: Json = False,
) -> None:
    """Write the draws of a PSA as CSV for BCEA, dampack, voi and stpsa cea.

    MODEL may also be a saved draws.nc. The default folder is export/.
    """
    folder = checked_folder(out or "export")
    with progress() as report:
        draws = stpsa.psa(opened.model, draws=count, seed=seed, sampling=sampling, progress=report)
    _write(draws, folder, opened.wtp, json=json)


def _write(draws: "stpsa.Draws", folder: Path, wtp: list[float] | None, *, json: bool) -> None:
    files = [str(path) for path in stpsa.export_draws(draws, folder, wtp=wtp)]
    if json:
        print_json({"draws": len(draws), "files": files})
    else:
        say(f"Written: {', '.join(files)}")

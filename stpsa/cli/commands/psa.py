"""The commands psa and run."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import stpsa
from stpsa.cli import tables
from stpsa.cli.long_runs import long_run
from stpsa.cli.model_options import Opened, model_command
from stpsa.cli.options import DrawCount, Folder, Json, Sampling, Scheduler, Seed, count
from stpsa.cli.terminal import (
    print_json,
    progress,
    say,
    tell_written,
)
from stpsa.errors import usage_error
from stpsa.report.formatting import draw_count

if TYPE_CHECKING:
    from stpsa.analysis.cea.results import PsaResults

_MAX_KEPT_IN_VAIN = 2**21
"""Past this, draws that nothing will save are only summed."""


@model_command()
def psa(
    opened: Opened,
    draws: DrawCount = 10_000,
    out: Folder = None,
    seed: Seed = 0,
    sampling: Sampling = "random",
    patients: Annotated[
        int | None, typer.Option(parser=count, metavar="N", help="Simulate N in each draw.")
    ] = None,
    summaries: Annotated[
        bool, typer.Option("--summaries", help="Keep sums, not draws, so memory stays small.")
    ] = False,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Run a probabilistic sensitivity analysis. With --out, a stopped run goes on when repeated."""
    from stpsa.report.export.psa_results import RESULTS, write_draws

    model, prices = opened.model, opened.prices
    is_plain = sampling == "random" and patients is None
    if summaries and not is_plain:
        raise usage_error(
            "--summaries is for plain random draws.", "Drop --sampling and --patients."
        )
    with long_run("psa", out, scheduler) as running:
        options: dict[str, Any] = running | {"draws": draws, "seed": seed}
        found: PsaResults
        if summaries or (is_plain and out is None and draws > _MAX_KEPT_IN_VAIN):
            wanted = prices or (None if out else model.willingness_to_pay)
            found = stpsa.psa_summaries(model, wtp=wanted, **options)
        else:
            found = stpsa.psa(model, sampling=sampling, patients=patients, **options)
        results = found.to_dict(prices)
        if out:
            write_draws(found, out, prices)
            tell_written(out / RESULTS)
    if json:
        print_json(results)
        return
    tables.print_summary(results, model.units)
    tables.print_icers("Means", results["table"], model.units)
    tables.print_decisions(results["decisions"])
    tables.print_acceptability(results, model.units, thin=prices is None)


@model_command()
def run(
    opened: Opened,
    draws: DrawCount = 10_000,
    out: Folder = None,
    seed: Seed = 0,
    sampling: Sampling = "random",
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Solve, run the PSA and write the report, by default into reports/<model>/."""
    prices = opened.prices
    model, folder = opened.model, opened.folder(out)
    with progress() as shown:
        report = stpsa.write_report(
            model,
            folder,
            draws=draws,
            seed=seed,
            sampling=sampling,
            wtp=prices,
            scheduler=scheduler,
            progress=shown,
        )
    results = report.to_dict()
    if json:
        print_json(results)
        return
    tables.print_conclusion(report.findings)
    if report.draws.has_trade_off:
        title = f"Means over {draw_count(draws)}" if model.uncertain else "Base case"
        tables.print_icers(title, results["table"], model.units)
    else:
        tables.print_summary(results, model.units)
    say(f"Report: {report.path}")

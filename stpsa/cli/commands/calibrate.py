"""The command calibrate: Bayesian calibration."""

from functools import partial
from typing import Annotated

import typer

import stpsa
from stpsa.cli.exit_codes import NOT_CONVERGED
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import Folder, Json, Seed, count_option
from stpsa.cli.output import present
from stpsa.report.page import Picture, Section
from stpsa.report.sections.posterior import convergence_section, posterior_table
from stpsa.report.tables import DisplayTable, heading


def _label(key: str) -> str:
    return {"base_case": "Before", "mean": "Calibrated"}.get(key, heading(key))


@model_command(warns=False)
def calibrate(
    opened: OpenedModel,
    method: Annotated[str, typer.Option(help="nuts, or mode (Laplace approximation).")] = "nuts",
    draws: Annotated[int, count_option("Draws in each chain.")] = 1000,
    chains: Annotated[int, typer.Option(help="How many MCMC chains.")] = 4,
    out: Folder = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Calibrate a model's parameters to its targets, by Bayesian inference.

    Writes the posterior's draws, by default into reports/<model>/, for other commands'
    --with-draws. Exits with 3 if the sampling has not converged.
    """
    model = opened.model
    folder = opened.folder(out)
    result = stpsa.calibrate(model, method=method, draws=draws, chains=chains, seed=seed)
    posterior, saved = result.posterior, folder / "posterior.csv"
    passed = "The chains have converged." if method == "nuts" else "The posterior is near normal."
    plots = [("posterior", "Prior and posterior.", stpsa.plot_posterior)]
    plots += [("chains", "The chains.", stpsa.plot_chains)] * (method == "nuts")
    fit = DisplayTable("targets", "Targets and predictions, per person", result.fit(), label=_label)
    picture = Picture("targets", "The fit to each target.", partial(stpsa.plot_targets, result))
    advice = f"To use its draws, add --with-draws {saved} to any command."
    sections = [
        convergence_section(posterior, f"{passed} {advice}"),
        Section("Fit", tables=[fit], figures=[picture]),
        Section(
            "Posterior",
            tables=[posterior_table("posterior_summary", posterior)],
            figures=[
                Picture(f"{name}-{k}", caption, partial(plot, result, parameter))
                for k, parameter in enumerate(posterior.values, 1)
                for name, caption, plot in plots
            ],
        ),
    ]
    # Draws that have not converged must not take the place of good ones.
    files = {saved.name if result.converged else "posterior-not-converged.csv": posterior.draws}
    results = result.to_dict()
    present("calibration", model.name, sections, results, json=json, out=folder, files=files)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)

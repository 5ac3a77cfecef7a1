"""Every command, under the heading and with the line that `stpsa --help` gives it."""

from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperGroup

from stpsa.cli.commands import (
    calibrate,
    cea,
    cycles,
    draw,
    examples,
    fit_incidence,
    fit_mortality,
    formula,
    lifetable,
    psa,
    risk,
    schema,
    sensitivity,
    simulate,
    solve,
    thresholds,
    voi,
)

Command = Callable[..., None]

_CONTENTS: dict[str, dict[str, tuple[Command | tuple[Command, ...], str]]] = {
    "Start here": {
        "example": (examples.example, "List the example models, or write one to edit."),
        "check": (solve.check, "Look for faults in a model."),
        "run": (psa.run, "Do the whole analysis, and write the report."),
    },
    "Solve and inspect a model": {
        "solve": (solve.solve, "The base case, with its ICERs."),
        "psa": (psa.psa, "Probabilistic sensitivity analysis."),
        "simulate": (simulate.simulate, "Follow individual patients."),
        "draw": (draw.draw, "Draw the tree, the factors or the states."),
        "formula": (formula.formula, "Roll back a tree as a formula."),
        "cycles": (cycles.cycles, "The error of each cycle length and counting rule."),
    },
    "What would change the decision": {
        "tornado": (sensitivity.tornado, "Rank the parameters by their swing in net benefit."),
        "threshold": (thresholds.threshold, "The values at which the best strategy changes."),
        "break-even": (thresholds.break_even, "The highest price at which a strategy is best."),
        "oneway": (sensitivity.oneway, "Results as one parameter moves."),
        "twoway": (sensitivity.twoway, "The best strategy as two parameters move."),
        "scenarios": (sensitivity.scenarios, "Results under each named scenario."),
        "subgroups": (sensitivity.subgroups, "Results for each subgroup, and pooled."),
        "reversal": (thresholds.reversal, "The nearest joint change that reverses it."),
        "gradients": (sensitivity.gradients, "Derivatives and elasticities of every outcome."),
        "sobol": (sensitivity.sobol, "Each parameter's share of the variance."),
        "risk": (
            (risk.convert, risk.ask, risk.equivalents),
            "Measure risk attitude, and see what it decides.",
        ),
    },
    "What research is worth": {
        "evppi": (voi.evppi, "The value of learning some parameters exactly."),
        "evsi": (voi.evsi, "The value of a study, and its best size."),
    },
    "Inputs from data": {
        "lifetable": (lifetable.lifetable, "Read a life table, and give life expectancy."),
        "fit": (
            (fit_mortality.mortality, fit_incidence.incidence),
            "Fit mortality or declining incidence.",
        ),
        "calibrate": (calibrate.calibrate, "Learn parameters from a model's targets."),
    },
    "Other people's results and programs": {
        "cea": (cea.cea, "Analyse costs and effects from a file."),
        "export": (cea.export, "Write draws as CSV for BCEA, dampack and voi."),
        "reproduce": (examples.reproduce, "Compute the published results again."),
        "schema": (schema.schema, "The JSON Schema of the model file, for an editor."),
    },
}


class Contents(TyperGroup):
    """Typer can group commands only with Rich, whose import would slow the help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, commands in _CONTENTS.items():
            with formatter.section(heading):
                formatter.write_dl([(n.ljust(width), line) for n, (_, line) in commands.items()])


def add_commands(app: typer.Typer) -> None:
    for commands in _CONTENTS.values():
        for name, (command, line) in commands.items():
            if callable(command):
                app.command(name)(command)
                continue
            group = typer.Typer(help=line, no_args_is_help=True, rich_markup_mode=None)
            for step in command:
                # Click would cut the line short at the terminal's edge.
                group.command(short_help=str(step.__doc__).partition("\n")[0])(step)
            app.add_typer(group, name=name)

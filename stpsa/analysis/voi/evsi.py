"""The expected value of sample information: of a study that measures parameters with error.

Each draw of the parameters gives one simulated study, and net benefit is regressed on the study's
sufficient statistics (Strong, Oakley, Brennan and Breeze, Med Decis Making 2015;35:570-583).
Studies of all sizes use common random numbers, so the curve over sizes is smooth.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.cea.draws import draws_of
from stpsa.analysis.psa.runner import runner_for, with_progress
from stpsa.analysis.sampling.samplers import REPLICATES
from stpsa.analysis.voi import common
from stpsa.analysis.voi.common import DRAWS, Sampling, checked_amount
from stpsa.analysis.voi.regression import regression_estimate
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.execution.tasks import BlockResult, Folder, Progress

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

SIZES = (10, 20, 50, 100, 200, 500, 1000)
_KINDS = ("binomial", "normal", "poisson")


@dataclass(frozen=True)
class Arm:
    """An arm of a study for `evsi`: patients who each give one observation of a parameter.

    Parameters
    ----------
    kind : {"binomial", "normal", "poisson"}
        What each patient gives, independently of the others: an event or none, where the parameter
        is its probability; a measurement whose mean is the parameter; or a count of events, where
        the parameter is their rate.
    parameter : str
        An uncertain parameter, or one derived from such.
    sd : float, optional
        The standard deviation of one patient's measurement. A normal arm needs it.
    exposure : float, optional
        For a Poisson arm, the time for which each patient is followed. By default, 1.
    ratio : float, default 1.0
        The arm has this many times the study's size in patients, rounded up.

    Raises
    ------
    UsageError
        If `kind` is unknown, a normal arm has no `sd`, a number is not above 0, or `sd` or
        `exposure` is given to another kind of arm.
    """

    kind: str
    parameter: str
    _: KW_ONLY
    sd: float | None = None
    exposure: float | None = None
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            remedy = suggest(str(self.kind), _KINDS)
            raise usage_error(f"The kind of arm '{self.kind}' is unknown.", remedy)
        if self.kind == "normal" and self.sd is None:
            cause = f"The normal arm on '{self.parameter}' has no sd."
            raise usage_error(cause, "Give the standard deviation of one patient's measurement.")
        for key, kind in (("sd", "normal"), ("exposure", "poisson"), ("ratio", self.kind)):
            if (value := getattr(self, key)) is not None:
                checked_amount(value, f"The {key} of the arm on '{self.parameter}'")
                if kind != self.kind:
                    raise usage_error(f"A {self.kind} arm takes no {key}.", "Leave it out.")


@dataclass(frozen=True)
class Study:
    sampling: Sampling
    arms: tuple[Arm, ...]
    sizes: tuple[int, ...]


def _patients(arm: Arm, size: int) -> int:
    return max(1, int(np.ceil(round(arm.ratio * size, 6))))


def _statistic(arm: Arm, size: int, truth: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The arm's sufficient statistic [point]: its mean measurement, or its count of events."""
    from scipy import stats

    patients = _patients(arm, size)
    if arm.sd is not None:
        return np.asarray(truth + stats.norm.ppf(uniforms) * arm.sd / np.sqrt(patients))
    is_binomial = arm.kind == "binomial"
    if (wrong := truth[(truth < 0) | (is_binomial & (truth > 1))]).size:
        raise usage_error(
            f"A {arm.kind} arm needs a {'probability' if is_binomial else 'rate'}, but "
            f"'{arm.parameter}' is {wrong[0]:.6g} in a draw.",
            "Name another parameter, which may be derived from this one, or use a normal arm.",
        )
    if is_binomial:
        return np.asarray(stats.binom.ppf(uniforms, patients, truth))
    counts = stats.poisson.ppf(uniforms, truth * patients * (arm.exposure or 1.0))
    if not np.isfinite(counts).all():
        cause = f"The arm on '{arm.parameter}' would see too many events to count."
        raise usage_error(cause, "Use a normal arm, or a smaller size or exposure.")
    return np.asarray(counts)


def study_replicate(model: Model, spec: Study, replicate: int) -> BlockResult:
    """The inputs and totals of a replicate, and its studies' statistics [size, arm, point]."""
    arms = spec.arms
    inputs, totals, noise = common.sobol_replicate(model, spec.sampling, replicate, len(arms))
    named = dict(zip(model.uncertain, inputs, strict=True))
    truths = [common.drawn_values(bound_model_of(model), arm.parameter, named) for arm in arms]
    statistics = [
        [_statistic(arm, size, x, u) for arm, x, u in zip(arms, truths, noise, strict=True)]
        for size in spec.sizes
    ]
    return inputs, totals, np.array(statistics)


@warns_of_model
def evsi(
    model: Model,
    study: Arm | Sequence[Arm],
    *,
    sizes: ArrayLike = SIZES,
    wtp: ArrayLike | None = None,
    population: float | None = None,
    years: int | None = None,
    discount: float = 0.0,
    fixed_cost: float | None = None,
    cost_per_patient: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    scheduler: Any = None,
    checkpoints: Folder = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Estimate the expected value of sample information (EVSI) of a study, at several sizes.

    Each draw of the parameters gives one simulated study, and net benefit is regressed on the
    study's sufficient statistics.

    Parameters
    ----------
    model : Model
        The model.
    study : Arm or sequence of Arm
        The study's arms.
    sizes : int or array_like, default (10, 20, 50, 100, 200, 500, 1000)
        The sizes to try, in patients per arm before each arm's `ratio`.
    wtp : float or array_like, optional
        One willingness to pay or many. By default the model's own, or a grid if it has none.
    population : float, optional
        The number of people that the decision affects, or with `years` the number each year. By
        default, values are per person only.
    years : int, optional
        The number of years for which the decision stands. It needs `population`.
    discount : float, default 0.0
        The yearly discount rate of the population, from the second year on. It needs `years`.
    fixed_cost, cost_per_patient : float, optional
        The study's costs, which need `population`. If only one is given, the other is 0.
    draws : int, default 131072
        The number of Sobol draws, 200 or more.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same results.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address, or a client. By default, this machine's cores do the work. The
        results are the same either way.
    checkpoints : str or os.PathLike, optional
        A folder for finished blocks, from which the same call resumes after an interruption. By
        default, none are kept.
    progress : callable, optional
        Called as `progress(task, done, total)`, with a name and two counts, as work is finished.

    Returns
    -------
    pandas.DataFrame
        A row for each size and willingness to pay, indexed by rising `size`. The columns are
        `patients`, in all arms; `wtp`; and `evsi`, its standard error `se`, and `evpi`, all per
        person. A population adds `population_evsi` and `population_se`. Costs add `study_cost`;
        `enbs`, the expected net benefit of sampling; and `best`, which marks the size with the
        greatest `enbs` at each willingness to pay, if that is above 0.
        Without both a cost and an effect there is no `wtp` column. `attrs` has `units`, and
        `people`, the discounted population or None.

    Raises
    ------
    ModelError
        If the model is invalid in its base case or in any draw.
    UsageError
        If there is only one strategy; an arm's parameter is unknown, not uncertain, or not the
        probability or rate that the arm needs; costs are given with no population or to a model
        with no cost; an argument is out of range; or Dask fails.
    DataError
        If a checkpoint cannot be written.

    Warns
    -----
    StpsaWarning
        If the best size is the smallest or largest tried, a regression fits poorly, or decisions
        inside a strategy are held at one option.

    See Also
    --------
    evppi : The limit as the study grows.
    plot_evsi, plot_enbs : Plot the table.

    References
    ----------
    Strong, Oakley, Brennan and Breeze. Med Decis Making 2015;35:570-583.

    Examples
    --------
    The study is illustrative.

    >>> model = stpsa.load("configs/sick_sicker.yaml")
    >>> survey = stpsa.Arm("normal", "u_sick", sd=0.2)
    >>> table = stpsa.evsi(model, survey, sizes=[20, 200], wtp=120_000, draws=4096)
    >>> table["evsi"].round(-3).to_dict()
    {20: 4000.0, 200: 7000.0}
    """
    arms, affected = _arms(model, study), common.population_size(population, years, discount)
    counts = sorted({whole(n, "A study's size", 1, 10**9) for n in np.ravel(sizes).tolist()})
    if not counts:
        raise usage_error("The study has no size.", "Give one or more numbers of patients.")
    patients = np.array([sum(_patients(arm, size) for arm in arms) for size in counts])
    costs = _costs(model, affected, fixed_cost, cost_per_patient)
    spec = Study(common.sampling_for(model, draws, seed), arms, tuple(counts))
    runner = runner_for(model, scheduler, checkpoints)
    inputs, totals, statistics = common.run_replicates(runner, study_replicate, spec, progress)
    sample = draws_of(model, inputs, totals, REPLICATES)
    sums = sample.acceptability(common.chosen_wtp(sample, wtp))
    by_size = with_progress(zip(counts, statistics, strict=True), progress, "EVSI", len(counts))
    estimates = {size: regression_estimate(sample, seen, sums) for size, seen in by_size}
    table = common.value_table("evsi", estimates, "size", sample, sums.wtp, affected)
    table.insert(0, "patients", patients.repeat(sums.wtp.size))
    if costs:
        table["study_cost"] = costs[0] + costs[1] * table["patients"]
        table["enbs"] = table["population_evsi"] - table["study_cost"]
        table["best"] = _best(table["enbs"].to_numpy().reshape(len(counts), -1)).ravel()
    return table


def _arms(model: Model, study: Arm | Sequence[Arm]) -> tuple[Arm, ...]:
    arms = tuple(study) if isinstance(study, Sequence) else (study,)
    if not arms or not all(isinstance(arm, Arm) for arm in arms):
        remedy = "Give one or more arms, such as stpsa.Arm('binomial', 'p')."
        raise usage_error(f"{study!r} is not a study.", remedy)
    for arm in arms:
        common.uncertain_formula(bound_model_of(model), arm.parameter)
    return arms


def _costs(
    model: Model, affected: float | None, fixed: float | None, each: float | None
) -> tuple[float, float] | None:
    if fixed is None and each is None:
        return None
    if affected is None:
        raise usage_error("A study's costs are set against a population's gain.", "Give one.")
    if model.units.cost is None:
        cause = "The model has no cost, so its value of information is not in money."
        raise usage_error(cause, "Leave out the study's costs, or give the model a cost outcome.")
    fixed = checked_amount(fixed or 0, "The fixed cost", may_be_zero=True)
    return fixed, checked_amount(each or 0, "The cost per patient", may_be_zero=True)


def _best(enbs: np.ndarray) -> np.ndarray:
    """Where the expected net benefit of sampling [size, wtp] is greatest, and above 0."""
    best = (np.arange(len(enbs))[:, None] == enbs.argmax(axis=0)) & (enbs > 0)
    if len(enbs) > 1 and best[[0, -1]].any():
        end = "largest" if best[-1].any() else "smallest"
        warn(f"The best size is the {end} one tried. Try sizes beyond it.")
    return np.asarray(best)

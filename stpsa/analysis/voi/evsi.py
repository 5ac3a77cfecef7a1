"""The expected value of sample information: of a study that measures parameters with error.

Each draw of the parameters gives one simulated study, and net benefit is regressed on the study's
sufficient statistics (Strong, Oakley, Brennan and Breeze, Med Decis Making 2015;35:570-583).
Studies of all sizes share their uniforms, so the curve over sizes is smooth.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.psa.runner import runner_for
from stpsa.analysis.voi import common
from stpsa.analysis.voi.common import DRAWS, Estimate, Sampling, amount
from stpsa.analysis.voi.regression import regressed
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.execution.blocks import Progress
from stpsa.runtime.execution.checkpoints import Folder

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

SIZES = (10, 20, 50, 100, 200, 500, 1000)
_KINDS = ("binomial", "normal", "poisson")


@dataclass(frozen=True)
class Arm:
    """Patients who each give one independent observation of a parameter, which may be derived.

    - "binomial": an event or none, the parameter being its probability.
    - "normal": a measurement around the parameter, with the standard deviation `sd`.
    - "poisson": a count of events at the parameter's rate over the time `exposure` (default 1).

    The arm has `ratio` times the study's size in patients, rounded up.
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
                amount(value, f"The {key} of the arm on '{self.parameter}'")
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


def study_replicate(
    model: Model, spec: Study, replicate: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
    """What a study of each size, in patients per arm, is worth. The other options are `evppi`'s.

    With a population and a study's costs, `enbs` is the expected net benefit of sampling. At each
    willingness to pay, `best` marks the size that has the most, unless none pays for itself.
    """
    arms, affected = _arms(model, study), common.people(population, years, discount)
    counts = sorted({whole(n, "A study's size", 1, 10**9) for n in np.ravel(sizes).tolist()})
    if not counts:
        raise usage_error("The study has no size.", "Give one or more numbers of patients.")
    patients = np.array([sum(_patients(arm, size) for arm in arms) for size in counts])
    costs = _costs(model, affected, fixed_cost, cost_per_patient)
    spec = Study(common.sampling_for(model, draws, seed), arms, tuple(counts))
    inputs, totals, statistics = common.gathered(
        runner_for(model, scheduler, checkpoints), study_replicate, spec, progress
    )
    sample = common.as_draws(model, inputs, totals)
    sums = sample.acceptability(common.prices(sample, wtp))
    estimates: dict[int, Estimate] = {}
    for size, seen in zip(counts, statistics, strict=True):
        estimates[size] = regressed(sample, seen, sums)
        if progress:
            progress("EVSI", len(estimates), len(counts))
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
        common.learnable(bound_model_of(model), arm.parameter)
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
    return (
        amount(fixed or 0, "The fixed cost", may_be_zero=True),
        amount(each or 0, "The cost per patient", may_be_zero=True),
    )


def _best(enbs: np.ndarray) -> np.ndarray:
    """Of net benefits [size, wtp]."""
    best = (np.arange(len(enbs))[:, None] == enbs.argmax(axis=0)) & (enbs > 0)
    if len(enbs) > 1 and best[[0, -1]].any():
        end = "largest" if best[-1].any() else "smallest"
        warn(f"The best size is the {end} one tried. Try sizes beyond it.")
    return np.asarray(best)

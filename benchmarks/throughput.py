"""Draws and patients a second. Each time counts sampling, checks and building the result."""

import baselines
import models
from measuring import agree, peak_gib, timed

import stpsa


def psa_against_baseline(model, baseline, baseline_draws):
    draws = 1_000_000
    cold, _ = timed(lambda: stpsa.psa(model, draws=draws))
    warm, result = timed(lambda: stpsa.psa(model, draws=draws), repeats=5)
    memory = peak_gib()
    seconds, mean = timed(lambda: baseline(baseline_draws), repeats=3)
    agree(result.effects[0].mean(), mean, result.effects[0].std() / baseline_draws**0.5)
    theirs = baseline_draws / seconds
    print(f"  NumPy baseline: {theirs:,.0f} draws/s")
    for label, ours in (("cold", draws / cold), ("warm", draws / warm)):
        print(f"  {label}: {ours:,.0f} draws/s, {ours / theirs:.1f} times the baseline")
    print(f"  peak memory: {memory:.2f} GiB")
    return draws / warm, result


def ladder():
    """A million draws of a 24-state tree with 8 Erlang stages."""
    psa_against_baseline(stpsa.Model(**models.ladder()), baselines.ladder, 20_000)


def sick_sicker():
    """A million draws of a Markov model with 4 strategies and 75 cycles."""
    ours, result = psa_against_baseline(
        models.example("sick_sicker"), baselines.sick_sicker, 50_000
    )
    try:
        import peer
    except ImportError:
        print("  heormodel is not installed: pip install '.[benchmark]'")
        return
    for label, sequential in (("one core", True), ("all cores", False)):
        seconds, outcomes = timed(lambda s=sequential: peer.sick_sicker(5000, sequential=s), 2)
        for strategy, mean in outcomes.items():
            effects = result.effects[result.strategies.index(strategy)]
            agree(effects.mean(), mean, effects.std() / 5000**0.5)
        theirs = 5000 / seconds
        print(f"  heormodel, {label}: {theirs:,.0f} draws/s; warm is {ours / theirs:,.0f} times it")


def _cold_and_warm(model, draws):
    cold, _ = timed(lambda: stpsa.psa(model, draws=draws))
    warm, result = timed(lambda: stpsa.psa(model, draws=draws), repeats=3)
    solved = stpsa.solve(model.with_values(result.parameters.iloc[-1].to_dict()))
    agree(result.effects[-1, -1], solved.totals["qaly"].iloc[-1], 1e-10)
    print(f"  cold: {cold:.2f} s; warm: {warm:.2f} s, {draws / warm:,.0f} draws/s")


def hip():
    """100,000 draws of the hip model, with its exact life table."""
    _cold_and_warm(models.example("hip_replacement"), 100_000)


def tunnel():
    """100,000 draws of Sick-Sicker with a 75-cycle tunnel."""
    _cold_and_warm(models.sick_sicker_with_tunnel(), 100_000)


def simulation():
    """200,000 patients through Sick-Sicker, counting only the cycles that they begin alive."""
    model, patients = models.example("sick_sicker"), 200_000
    cycles = patients * stpsa.solve(model).time_in_states.to_numpy().sum()
    cold, _ = timed(lambda: stpsa.simulate(model, patients=patients))
    warm, result = timed(lambda: stpsa.simulate(model, patients=patients), repeats=3)
    found = result.summary().loc["AB", "qaly"]
    agree(found["mean"], stpsa.solve(model).totals.loc["AB", "qaly"], found["mcse"])
    print(f"  patient-cycles/s: {cycles / cold:,.0f} cold, {cycles / warm:,.0f} warm")


def gradient():
    """One outcome's gradient in all uncertain parameters against its value, for 4,096 draws."""
    import jax

    for model in (
        stpsa.Model(**models.ladder()),
        *map(models.example, ("sick_sicker", "hip_replacement")),
    ):
        draws, f = dict(stpsa.psa(model, draws=4096).inputs), model.function()

        def qaly(parameters, f=f, strategy=model.strategies[-1]):
            return f(parameters)[strategy]["qaly"]

        ways = {
            "arrays": (qaly, jax.grad(lambda parameters, qaly=qaly: qaly(parameters).sum())),
            "vmap": (jax.vmap(qaly), jax.vmap(jax.grad(qaly))),
        }
        for way, pair in ways.items():
            value, gradient = (
                timed(lambda g=g, draws=draws: jax.block_until_ready(g(draws)), 10)[0]
                for g in map(jax.jit, pair)
            )
            each = f"{1e6 * value / 4096:.2f} µs a draw"
            print(
                f"  {model.name}, by {way}: {each}; the gradient, {gradient / value:.1f} times it"
            )

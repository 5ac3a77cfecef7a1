"""Benchmarks of mortality fitting. Each first fit includes importing JAX and compiling."""

import time

import stpsa
from stpsa.reproduce.erlang_table import fit_table_4


def table_4():
    """Erlang fits for the 48 rows of Hazen's Table 4, until age 82, in one batch."""
    start, processor = time.perf_counter(), time.process_time()
    rows = fit_table_4(until_age=82)
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    apart = (rows["stages"] - rows["printed_stages"]).abs()
    gap = (rows["max_error"] - rows["printed_max_error"]).abs().max()
    print(f"  {(apart == 0).sum()} of 48 stage counts as printed, the rest within {apart.max()}")
    print(f"  errors within {gap:.4f} of the printed ones")
    print(f"  {seconds:.1f} s ({processor:.1f} s of CPU)")


def coxian_fits():
    """Coxian fits to a tolerance of 0.005 over the whole table, for the 48 rows of Table 4."""
    groups = ("white-female", "white-male", "black-female", "black-male")
    fits, seconds, processor = [], [], []
    for group in groups:
        for age in range(20, 80, 5):
            starts = time.perf_counter(), time.process_time()
            fits.append(stpsa.fit_mortality(f"us-1986-{group}", age=age, family="coxian"))
            seconds.append(time.perf_counter() - starts[0])
            processor.append(time.process_time() - starts[1])
    stages = [fit.stages for fit in fits]
    miss = max(abs(fit.life_expectancy - fit.table_life_expectancy) for fit in fits)
    print(f"  {min(stages)} to {max(stages)} stages")
    print(f"  largest error: {max(fit.whole_table_error for fit in fits):.6f}")
    print(f"  life expectancy within {miss:.1e} years")
    print(f"  slowest row: {max(seconds):.1f} s ({max(processor):.1f} s of CPU)")
    print(f"  mean: {sum(seconds) / len(fits):.1f} s ({sum(processor) / len(fits):.1f} s of CPU)")

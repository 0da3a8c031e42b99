"""Make both tables and every results figure of Yordanov and Hristov's paper.

    python examples/paper/reproduce.py [--quick] [--output FOLDER]

The tables are printed and written as Markdown, with the paper's figures beside ours.
"""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy import stats
from tqdm.auto import tqdm

from wassertest import (
    LongRunCovariance,
    OneSampleW1Test,
    PairwiseW1Test,
    ReliabilityWarning,
    systems,
)

ALPHAS = (0.01, 0.05, 0.10)
# Per cent rejected at each of ALPHAS, as printed in the paper.
TABLE_1 = {
    50: (9.28, 22.24, 34.88),
    100: (22.52, 41.92, 56.76),
    250: (49.64, 73.08, 84.00),
    500: (82.52, 94.52, 97.60),
    750: (96.88, 99.04, 99.72),
    1000: (98.12, 99.44, 99.80),
}
TABLE_2 = {
    12: {
        "theta1": (0.51, 2.45, 5.03),
        "omega1": (4.01, 12.56, 20.21),
        "theta2": (0.08, 1.01, 2.94),
        "omega2": (2.49, 9.15, 15.70),
    },
    120: {
        "theta1": (21.13, 29.24, 34.34),
        "omega1": (65.27, 70.57, 73.92),
        "theta2": (14.53, 26.22, 32.90),
        "omega2": (66.49, 72.12, 76.10),
    },
}


def paper_test(covariance):
    return PairwiseW1Test(
        covariance=covariance, correction=None, calibration="asymptotic", progress=False
    )


def upper(matrices):
    return matrices.values[..., *np.triu_indices(matrices.shape[-1], 1)]


def ensembles(process, count, size, n, seed):
    x = process.simulate(count * size, n, random_state=seed).x.values
    return xr.DataArray(x.reshape(count, size, n), dims=("ensemble", "trajectory", "time"))


def two_groups(count, n, seed):
    """Fit ensembles of 50 MA(3) trajectories about 0, and 50 about 0.5."""
    x = ensembles(systems.ma3(), count, 100, n, seed)
    x[:, 50:] += 0.5
    return paper_test(systems.ma3().covariance()).fit(x)


def draw(ax, statistics, test, title, **cell):
    """Draw statistics against the limit law, with the 95% quantile of each."""
    levels = stats.norm.cdf(np.linspace(-3.5, 3.5, 36))
    quantiles = test.null_quantile(levels).sel(cell).values
    ax.hist(
        statistics.ravel(),
        60,
        range=(0, np.quantile(statistics, 0.999)),
        density=True,
        alpha=0.6,
        label="observed",
    )
    ax.plot(
        (quantiles[1:] + quantiles[:-1]) / 2,
        np.diff(levels) / np.diff(quantiles),
        "k",
        label="limit law",
    )
    ax.axvline(np.quantile(statistics, 0.95), linestyle=":", label="observed 95%")
    ax.axvline(test.null_quantile(0.95).sel(cell), color="k", linestyle="--", label="limit 95%")
    ax.set(title=title, xlabel=r"$\sqrt{n}\,W_1$", ylabel="density")


def save(figure, path):
    figure.axes[0].legend()
    figure.savefig(path, dpi=110)
    plt.close(figure)


def linear_figures(folder):
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    null = paper_test(systems.ma3().covariance()).fit(
        systems.ma3().simulate(100, 1000, random_state=1).x
    )
    draw(axes[0], upper(null.statistic_), null, "MA(3), one distribution")
    draw(
        axes[1],
        two_groups(1, 1000, 2).statistic_.values[0, :50, 50:],
        null,
        "MA(3), means 0.5 apart",
    )
    save(figure, folder / "ma3.png")

    figure, ax = plt.subplots(layout="constrained")
    for n in TABLE_1:
        statistics, grid = (
            two_groups(1, n, n).statistic_.values[0, :50, 50:].ravel(),
            np.linspace(0, 25, 300),
        )
        ax.plot(grid, stats.gaussian_kde(statistics, 0.3)(grid), label=f"n = {n}")
    ax.axvline(null.critical_value_, color="k", linestyle="--", label="limit 95%")
    ax.set(title="MA(3), means 0.5 apart", xlabel=r"$\sqrt{n}\,W_1$", ylabel="density")
    save(figure, folder / "ma3_drift.png")

    figure, ax = plt.subplots(layout="constrained")
    process = systems.arma53()
    test = paper_test(process.covariance()).fit(process.simulate(100, 1000, random_state=3).x)
    draw(ax, upper(test.statistic_), test, "ARMA(5,3), one distribution")
    save(figure, folder / "arma53.png")


def rate(rejected):
    """Format a mean over ensembles (the first axis) with its standard error."""
    rates = 100 * rejected.reshape(len(rejected), -1).mean(axis=1)
    return f"{rates.mean():.1f} ± {stats.sem(rates):.1f}"


def table_1_row(n, count):
    pvalues = two_groups(count, n, n).pvalues_.values[:, :50, 50:]
    return [
        n,
        *(f"{rate(pvalues <= a)} ({x:.1f})" for a, x in zip(ALPHAS, TABLE_1[n], strict=True)),
    ]


def oracle_row(name, process, count):
    x = ensembles(process, count, 100, 1000, 4)
    one = OneSampleW1Test(process.marginal(), covariance=process.covariance(), progress=False).fit(
        x
    )
    pairs = paper_test(process.covariance()).fit(x)
    return [name, rate(upper(pairs.pvalues_) <= 0.05), rate(one.pvalues_.values <= 0.05)]


def pendulum_rows(energy, n_trajectories, folder):
    data = systems.DoublePendulum(energy).simulate(
        n_trajectories, 50_000, burn_in=50_000, random_state=0
    )
    nodes = (
        data.quantile(np.linspace(0.01, 0.99, 80))
        .to_dataarray("observable")
        .rename(quantile="node")
    )
    test = paper_test(LongRunCovariance("flat_top", 250, nodes)).fit(data)
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
    rows = []
    for ax, (name, printed) in zip(axes.flat, TABLE_2[energy].items(), strict=True):
        draw(
            ax,
            upper(test.statistic_.sel(observable=name)),
            test,
            f"{name}, {energy} J",
            observable=name,
        )
        pvalues = upper(test.pvalues_.sel(observable=name))
        entries = (
            f"{100 * np.mean(pvalues <= a):.1f} ({x:.1f})"
            for a, x in zip(ALPHAS, printed, strict=True)
        )
        rows.append([f"{energy} J, {name}", *entries])
    save(figure, folder / f"pendulum_{energy}J.png")
    return rows


def markdown(title, heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return f"{title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def main(quick, folder):
    count, n_pendulums = (5, 40) if quick else (200, 1000)
    folder.mkdir(parents=True, exist_ok=True)
    table_1, oracles, table_2 = [], [], []
    with tqdm(total=29, disable=None, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        linear_figures(folder)
        bar.update()
        for n in TABLE_1:
            table_1.append(table_1_row(n, count))
            bar.update()
        for name, process in (("MA(3)", systems.ma3()), ("ARMA(5,3)", systems.arma53())):
            oracles.append(oracle_row(name, process, count))
            bar.update()
        for energy in TABLE_2:
            table_2 += pendulum_rows(energy, n_pendulums, folder)
            bar.update(10)
    levels = [f"at {alpha:.0%}" for alpha in ALPHAS]
    tables = [
        markdown(
            f"Table 1: per cent rejected, mean of {count} ensembles (paper)",
            ["n", *levels],
            table_1,
        ),
        markdown(
            "True nulls rejected at 5%, n = 1000", ["process", "pairwise", "one-sample"], oracles
        ),
        markdown(
            f"Table 2: per cent rejected, {n_pendulums} trajectories (paper)",
            ["case", *levels],
            table_2,
        ),
    ]
    (folder / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    print(*tables, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer ensembles and pendulums")
    parser.add_argument("--output", type=Path, default=Path("figures/paper"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ReliabilityWarning)  # the paper applies the test regardless
    start = time.perf_counter()
    main(options.quick, options.output)
    print(f"Figures and tables are in {options.output}, after {time.perf_counter() - start:.0f} s.")

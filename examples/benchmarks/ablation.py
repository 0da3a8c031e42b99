"""What each part of the default calibration buys: one row of the benchmark, with it and without.

    python examples/benchmarks/ablation.py [--match TEXT]

A part is switched off by replacing a private function, so this script follows the code's layout.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple
from unittest import mock

import calibration
import numpy as np

from wassertest.analysis import (
    angles,
    covariance,
    methods,
    small_groups,
    uneven_times,
)
from wassertest.numerics.covariance import alignment, drift, indicators, variance_classes
from wassertest.numerics.covariance.centring import Centring
from wassertest.numerics.inference import (
    correlation_model,
    group_scales,
    rotation,
    scales,
    simultaneous,
    tails,
)


class Part(NamedTuple):
    """How to switch it off, and the row that shows what is then lost."""

    owner: Any
    name: str
    replacement: Any
    section: str
    row: str
    replicates: int = 1000


def no_alignment(blocks, *_):
    return alignment.Alignment.none(*blocks.sizes.shape)


def one_class(blocks, *_):
    return variance_classes.VarianceClasses.one(blocks.sizes.shape[:2])


def pooled_covariance(counted, dependence, found, cells):
    n_cosines, everyone = dependence.long_run.n_cosines, [np.arange(found.labels.shape[1])]
    centring = Centring(everyone, dependence.shared)
    coefficients = indicators.project(counted.aligned.blocks, centring, n_cosines)
    return indicators.covariance(coefficients, dependence.spectrum, n_cosines)[cells]


def no_gaps(*arguments, find=uneven_times.find_uneven_times):
    found = find(*arguments)
    return found._replace(variances=np.zeros_like(found.variances))


def first_model(*arguments, describe=correlation_model.shape_of):
    shape = describe(*arguments)
    return shape._replace(evenness=np.zeros_like(shape.evenness))


def no_excess(stretches, _, excess=tails.excess_over_normal):
    return excess(stretches, 2)


def all_pairs_independent(concentration, excess, dof, errors, seed):
    m = np.count_nonzero(errors > 0, axis=1)
    return np.outer(m * (m - 1) / 2, np.ones(simultaneous.SCORES.size))


_PAIR = "AR(1) 0.7, n 1000; 2 trajectories"
_TWO_MEMORIES = "2 of AR(1) 0.95 among 6 of 0.3; forcing: trend of 10"
PARTS = {
    "alignment": Part(alignment, "align", no_alignment, "forcing", "white, n 100, shifted by 1"),
    "alignment of groups": Part(
        alignment,
        "align_groups",
        no_alignment,
        "unlike",
        "two groups beside a far one",
    ),
    "refined forcing": Part(
        alignment,
        "refine",
        lambda forcing, *_: forcing,
        "curves",
        f"spread of the whole; trend of 10; {_PAIR}",
        300,
    ),
    "turned angles": Part(
        angles, "turn_together", lambda _: None, "unlike", "an angle turned across the cut"
    ),
    "drifts": Part(drift, "_SIGNIFICANCE", 0.0, "drifts", "ramp, straight; 2 trajectories", 250),
    "classes of equal variance": Part(
        variance_classes, "find_classes", one_class, "unlike", _TWO_MEMORIES, 500
    ),
    "equalised covariance": Part(
        covariance, "_equalised_covariance", pooled_covariance, "unlike", _TWO_MEMORIES, 500
    ),
    "geometric mean of spreads": Part(
        scales,
        "_LEAST_SPREAD_FACTOR",
        1.0,
        "curves",
        f"spread of the noise; trend of 10; {_PAIR}",
        300,
    ),
    "gaps": Part(uneven_times, "find_uneven_times", no_gaps, "gaps", "30% missing; 2 trajectories"),
    "second model of the correlation": Part(
        correlation_model,
        "shape_of",
        first_model,
        "forcing",
        "cycle of 10; AR(1) 0.7, n 1000; 6 trajectories",
    ),
    "rare large values": Part(
        tails, "excess_over_normal", no_excess, "family", "rain; 100 trajectories", 400
    ),
    "effective number of pairs": Part(
        simultaneous,
        "independent_tests",
        all_pairs_independent,
        "family",
        "rain; 100 trajectories",
        400,
    ),
    "the reference's scale": Part(
        methods,
        "_ON_THE_REFERENCES_SCALE",
        {},
        "tail",
        "exp of AR(1) 0.7, n 300; one-sample",
        300,
    ),
    "rotation test": Part(rotation, "MOST_DOF", 0, "members", "power, noise; 3 a side"),
    "permutation bound": Part(
        small_groups, "_BOUNDED_BELOW", 0.0, "tail", "3 lognormal snapshots against 30", 300
    ),
    "long members": Part(
        group_scales,
        "offset_factors",
        lambda counts, _, members: np.ones((len(counts), len(members))),
        "members",
        "one long member in each; sizes (2, 10)",
    ),
}


def run(name):
    """Return the figures of the part's row, with it and without."""
    part = PARTS[name]
    with_it = calibration.run(part.section, part.row, part.replicates)
    with mock.patch.object(part.owner, part.name, part.replacement):
        without = calibration.run(part.section, part.row, part.replicates)
    pairs = zip(with_it, without, strict=True)
    return " | ".join(f"{a.name} {a.rate:.3g} ({b.rate:.3g})" for a, b in pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="only the parts whose name holds this")
    names = [name for name in PARTS if parser.parse_args().match in name]
    print("Rates in per cent; in brackets, without the part.")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, figures in zip(names, pool.map(run, names), strict=True):
            print(f"{name} | {PARTS[name].row} | {figures}", flush=True)

"""A seeded part of the calibration benchmark: each target, widened by three standard errors."""

import calibration
import numpy as np
import pytest

ROWS = [
    ("level", "AR(1) 0.9, n 500; 2 trajectories", 1000),
    ("level", "AR(1) 0.98, n 2000; 2 trajectories", 500),
    ("level", "noise + 0.3 AR(1) 0.98, n 4000; 2 trajectories", 400),
    ("level", "exp of AR(1) 0.7; one-sample", 500),
    ("level", "rain; 20 trajectories", 80),
    ("level", "rounded AR(1) 0.8; 20 trajectories", 80),
    ("level", "shared seasonal cycle; 20 trajectories", 80),
    ("level", "shared trend; 20 trajectories", 80),
    ("level", "lengths 500 and 2000; 20 trajectories", 80),
    ("level", "10% missing in gaps; 20 trajectories", 80),
    ("level", "stochastic volatility, n 2000; 20 trajectories", 80),
    ("level", "DoubleWell, n 2000; one-sample", 300),
    ("family", "skewed; 20 trajectories", 300),
    ("power", "MA(3) 0.5 apart, n 250", 1000),
    ("power", "means spread over 0.3; 30 trajectories", 100),
    *(("flags", row, 40) for row in calibration.SECTIONS["flags"]),
    *(("regimes", row, 60) for row in calibration.SECTIONS["regimes"]),
    ("groups", "shared seasonal cycle; sizes (1, 10)", 400),
    ("groups", "AR(1) 0.9, n 100; sizes (30, 10, 3)", 400),
    ("intervals", "none; pairwise", 300),
    ("intervals", "shift and autocorrelation; among 10", 300),
    ("intervals", "skew; one-sample", 300),
    ("intervals", "shift; groups", 300),
    ("burn_in", "decay time 100; 10 trajectories", 80),
    ("forcing", "white, n 100, shifted by 0.5", 500),
    ("forcing", "trend of 10; AR(1) 0.5, n 150; 6 trajectories", 200),
    ("forcing", "cycle of 10; white, n 100; 2 trajectories", 500),
    ("curves", "shift; curve of 10; white, n 100; 2 trajectories", 100),
    ("curves", "spread of the noise; trend of 10; white, n 100; 2 trajectories", 100),
    ("curves", "spread of the whole; cycle of 10; white, n 100; 2 trajectories", 100),
    ("unlike", "2 of AR(1) 0.95 among 6 of 0.3; forcing: none", 250),
    ("unlike", "1 of AR(1) 0.95 among 5 of 0.3", 200),
    ("unlike", "2 with 3 times the spread of 6; forcing: none", 250),
    ("unlike", "a shift of 0.3 beside 10 times the spread", 100),
    ("members", "own offsets of 0.15; sizes (2, 2)", 500),
    ("members", "own offsets of 0.15; sizes (5, 5)", 400),
    ("members", "3 slow against 12 fast, n 200", 300),
    ("members", "one long member in each; sizes (2, 10)", 300),
    ("gaps", "30% missing; 5 trajectories", 200),
    ("members", "power, own offsets of 0.15; 3 a side", 300),
    ("long_memory", "d 0.3; 8 trajectories", 150),
    ("tail", "white, n 100; 2 trajectories", 100),
    ("tail", "3 snapshots against 30", 40),
    ("tail", "3 lognormal snapshots against 30", 300),
    ("tail", "1 lognormal snapshot against 30, sigma 2", 300),
    ("many_runs", "128 runs x 100 of AR(1) 0.8", 30),
    ("tail", "a shift of 9 standard errors", 300),
    ("oscillations", "25 periods of 48 steps, radius 0.95", 250),
    ("drifts", "ramp, from half way; 2 trajectories", 50),
    ("drifts", "random walks under noise; 2 trajectories", 100),
    ("heavy_tails", "tail index 0.3; 2 trajectories", 100),
    ("angles", "uniform; 10 trajectories", 100),
    ("angles", "narrow, on the cut; 10 trajectories", 100),
]


@pytest.mark.parametrize(("section", "row", "replicates"), ROWS)
def test_row_meets_its_targets(section, row, replicates):
    for figure in calibration.run(section, row, replicates, seed=1):
        low, high = figure.target
        margin = 3 * max(figure.error, 100 / replicates / 3)
        assert np.isfinite(figure.rate)
        assert low - margin <= figure.rate <= high + margin, str(figure)

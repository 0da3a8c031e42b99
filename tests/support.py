"""Data and comparisons that many tests use."""

import itertools

import numpy as np
import processes
import xarray as xr
from scipy import stats

from wassertest.numerics.covariance.blocks import Frame, block_edges, count_blocks

NODES = np.array([-1.0, 0.0, 0.7])


def ar1(*shape, phi=0.6, seed=0):
    return processes.ar1(np.random.default_rng(seed), shape[:-1], shape[-1], phi)


# Two short runs, bare and labelled.
X = ar1(2, 60)
RUNS = xr.DataArray(X, {"member": ["a", "b"]}, ("member", "time"), "x")


def field(members=4, steps=300, seed=0):
    """Temperatures on a small grid, the last member 2 K warmer."""
    values = 280 + ar1(2, 3, members, steps, seed=seed)
    values[..., -1, :] += 2
    coords = {"lat": [10.1, 20.2], "lon": [0.0, 5.0, 10.0], "time": np.arange(steps)}
    coords["member"] = [f"r{k}" for k in range(members)]
    array = xr.DataArray(values, coords, ("lat", "lon", "member", "time"), "tas", {"units": "K"})
    return array.transpose("member", "time", ...).copy()


def blocks_of(values, n_blocks):
    """Return the block sums of `values` (cell, run, time), and their counts below `NODES`."""
    extremes = np.stack([values.min(axis=2), values.max(axis=2)], axis=2)
    frame = Frame.about(np.zeros(values.shape[:2]), extremes, np.ones((len(values), 1)))
    edges = block_edges(0, values.shape[2], n_blocks)
    return count_blocks(values, (0, 0), edges, np.tile(NODES, (len(values), 1)), frame)


def scipy_matrix(rows):
    rows = [np.asarray(row, float)[~np.isnan(row)] for row in rows]
    matrix = np.zeros((len(rows), len(rows)))
    for i, j in itertools.combinations(range(len(rows)), 2):
        matrix[i, j] = matrix[j, i] = stats.wasserstein_distance(rows[i], rows[j])
    return matrix


def assert_same(test, other, rtol=1e-9):
    """Assert that two fitted tests give the same numbers, whatever their labels."""
    for name in ("distance_", "pvalues_", "critical_value_"):
        ours, theirs = (np.squeeze(getattr(t, name).values) for t in (test, other))
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol * 1e-3, err_msg=name)
    np.testing.assert_array_equal(test.decisions_.squeeze(), other.decisions_.squeeze())
    np.testing.assert_array_equal(test.status_.squeeze(), other.status_.squeeze())

"""The test between groups of trajectories."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.layout import Layout, index_coords
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..results import predictions
from .fitting import find_new
from .hypothesis import CALIBRATIONS, AllPairsMixin, Setup, W1Test, set_up


def _group_labels(y: Any, layout: Layout) -> list[Any]:
    axis = layout.trajectories
    names = axis.indexes["trajectory"]
    sources = layout.of_segments("source")
    n_given = len(y) if np.ndim(y) or isinstance(y, dict) else 0
    if sources is not None and not isinstance(y, str) and n_given != names.size:  # of uncut runs
        codes, runs = pd.factorize(pd.Index(sources))
        uncut = replace(layout, trajectories=index_coords("trajectory", runs), steps=())
        labels = _group_labels(y, uncut)
        return [labels[code] for code in codes]
    if isinstance(y, str):
        if y not in axis.coords:
            raise ValueError(
                f"y={y!r} is not a coordinate along the trajectories, which have "
                f"{list(axis.coords)}. Assign it, or pass one label for each trajectory."
            )
        return axis[y].values.tolist()
    if isinstance(y, xr.DataArray) and y.ndim == 1 and y.dims[0] in y.indexes:
        y = y.to_series()
    if isinstance(y, pd.Series) and y.index.is_unique and names.isin(y.index).all():
        y = y.to_dict()
    if isinstance(y, dict):
        if absent := [name for name in names if name not in y]:
            raise ValueError(f"y gives no group for the trajectory {absent[0]!r}; add it.")
        return [y[name] for name in names]
    if np.ndim(y) != 1 or len(y) != names.size:
        raise ValueError(
            f"y must give a group for each of the {names.size} trajectories, as labels or a "
            f"coordinate's name; got {'None' if y is None else f'the shape {np.shape(y)}'}."
        )
    return list(y.values if isinstance(y, xr.DataArray) else y)


def _groups(y: Any, layout: Layout) -> tuple[list[np.ndarray], xr.Dataset]:
    """Return each group's members, and the coordinate "group"."""
    codes, names = pd.factorize(pd.Index(_group_labels(y, layout)), sort=True)
    if (codes < 0).any():
        raise ValueError("y has missing labels; give each trajectory a group, or drop it.")
    if len(names) < 2:
        raise ValueError(
            f"y holds only the group {names.tolist()[0]!r}, and two or more are needed. "
            "To compare single trajectories, use PairwiseW1Test."
        )
    if "group" in layout.sizes:
        raise ValueError("Results need the dimension name 'group'; rename it in the input.")
    members = [np.flatnonzero(codes == code) for code in range(len(names))]
    return members, index_coords("group", names)


def _with_whole_runs(setup: Setup, members: list[np.ndarray]) -> tuple[Setup, list[np.ndarray]]:
    """Join segments again where their runs can be the members: they share their run's offset."""
    ensemble, axis = setup.ensemble, setup.ensemble.layout.trajectories
    cut, sources = ensemble.layout.cut, ensemble.layout.of_segments("source")
    if cut is None or sources is None:
        return setup, members
    codes, runs = pd.factorize(sources)
    groups, sizes = [np.unique(codes[chosen]) for chosen in members], np.bincount(codes)
    if not (len(members) < len(runs) == sum(map(len, groups)) and (sizes == sizes[0]).all()):
        return setup, members
    segments = np.argsort(codes, kind="stable").reshape(len(runs), -1).T
    arrays = [np.concatenate([x[..., k, :] for k in segments], axis=-1) for x in ensemble.arrays]
    lasts = segments[-1]
    lengths = ensemble.lengths[lasts] + (sizes[0] - 1) * ensemble.arrays[0].shape[-1]
    stale = [f"segment{cut.suffix}", f"start{cut.suffix}"]
    axis = axis.isel(trajectory=lasts).drop_vars(stale, errors="ignore")
    layout = replace(ensemble.layout, trajectories=axis.assign_coords(trajectory=runs))
    ensemble = replace(ensemble, arrays=arrays, lengths=lengths, layout=layout)
    plan = replace(setup.plan, lengths=None if setup.plan.lengths is None else lengths)
    return replace(setup, ensemble=ensemble, plan=plan), groups


def _least_steps(setup: Setup, members: list[np.ndarray]) -> int:
    """Return the steps that a member needs: one, if all are brief and their spread calibrates."""
    lengths, plan = setup.ensemble.lengths, setup.plan
    if lengths.min() >= LEAST_STEPS:
        return LEAST_STEPS
    problem = f"Too few steps: a run has {lengths.min()}, and at least {LEAST_STEPS} are needed"
    if lengths.max() >= LEAST_STEPS:
        raise ValueError(
            f"{problem} beside others of {lengths.max()}. Cut all to one length, or leave it out."
        )
    automatic = plan.covariance and plan.covariance.automatic
    if not (automatic and plan.calibration == "auto" and max(map(len, members)) > 1):
        raise ValueError(
            f"{problem}, unless a group has several members and the calibration and the "
            "covariance are the defaults."
        )
    return 1


class EnsembleW1Test(AllPairsMixin, W1Test):
    r"""Test, for every pair of groups of trajectories, whether they sample one distribution.

    Each group's trajectories are pooled. Groups may be of any sizes, down to one member.
    The spread between the members of a group calibrates the test, so they may have lasting
    offsets, and be as short as one step.

    Parameters
    ----------
    alpha : float, default 0.05
        The level.
    correction : {"bonferroni", "holm", "fdr_bh", "fdr_by", "max", None}, default "bonferroni"
        The correction for many pairs of groups.
    family : {"pairs", "all"}, default "pairs"
        Correct within each cell, or over all pairs and cells together.
    covariance : LongRunCovariance or GaussianCovariance, optional
        How the covariance is found; by default from the spread between the members.
    calibration : {"auto", "pooled", "asymptotic"}, default "auto"
        With "pooled", the variation along each member counts too, which gives small groups more
        power. It assumes that all members have one autocorrelation, and differ by no more than
        that explains; real ensembles often break this. "asymptotic" is the plain Gaussian limit.
    period : float or dict by observable, optional
        The circumference for angles, as in `PairwiseW1Test`.
    random_state : int, Generator or None, default 0
        Seeds the simulation of the null distribution.
    cell_weights : DataArray over the cells, or "area", optional
        How much each cell counts in the verdict.
    quantiles : sequence of float, default ()
        Those to compare in ``quantile_shift_``, such as ``[0.99]``. They do not enter the verdict.
    burn_in : int, float or "auto", default 0
        Steps dropped from the start of each trajectory, or their share of it.
    nan_policy : {"omit", "raise"}, default "omit"
        Whether missing values are left out or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool, default "auto"
        Whether to show a progress bar.

    Attributes
    ----------
    verdict_ : str
        One answer for all cells: "differ", "no difference" or "inconclusive".
    overall_pvalue_ : DataArray ()
        The p-value behind the verdict.
    distance_, statistic_ : DataArray (cells, group_a, group_b)
        W1, and ``sqrt(n)`` times that, in the data's units.
    pvalues_, adjusted_pvalues_, decisions_ : DataArray (cells, group_a, group_b)
        P-values before and after the correction, and True for each rejection.
    shift_, spread_ratio_, shape_distance_ : DataArray (cells, group_a, group_b)
        How the two sides differ: in their mean, their standard deviation and their shape.
    aspect_pvalues_ : DataArray (cells, group_a, group_b, aspect)
        Of the tests of the location, the spread, the skew and the tails, which the verdict weighs.
    quantile_shift_ : Dataset (cells, group_a, group_b, quantile)
        The differences in the `quantiles`, with their intervals and p-values.
    global_pvalue_ : DataArray (cells)
        The p-value for all pairs of a cell together.
    critical_value_ : DataArray (cells)
        The threshold on the statistic.
    status_, effective_size_, burn_in_ : DataArray (cells)
        "ok" or a reason for distrust; a trajectory's effective sample size; the steps dropped.
    covariance_ : LongRunCovariance or GaussianCovariance
        The fitted covariance estimator.

    See Also
    --------
    PairwiseW1Test : Compare single trajectories; it explains the shared parameters.
    Baseline : The same test against a stored reference ensemble.

    Notes
    -----
    The statistic is :math:`\sqrt{n}\,W_1` between the pooled groups, where :math:`n` is the
    harmonic mean of their numbers of values. The long-run covariance comes from the contrasts
    between the members of each group, so any autocorrelation is allowed for. Two groups with up to
    14 members in all get a rotation test. The verdict over several cells is a permutation test of
    whole members.

    References
    ----------
    Alexander Yordanov and Peter Hristov (2026). Wasserstein-Based Test for Empirical Measure
    Convergence of Dependent Sequences.

    Examples
    --------
    >>> from wassertest import EnsembleW1Test, systems
    >>> x = systems.ma3().simulate(8, 1000, random_state=0).x
    >>> x[5:] *= 1.3
    >>> test = EnsembleW1Test().fit(x, ["control"] * 5 + ["changed"] * 3)
    >>> bool(test.decisions_.sel(group_a="control", group_b="changed"))
    True
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compare the groups in each cell.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            The runs. An array without names is ``(trajectory, time[, observable])``.
        y : sequence, dict by trajectory, or str
            Each trajectory's group; or the name of a coordinate along the trajectories. It may also
            name a variable that is constant in each trajectory, which is then not tested.

        Returns
        -------
        self
            The fitted test.

        Raises
        ------
        TypeError, ValueError
            If there are fewer than two groups, or a parameter or the data cannot be used.

        Warns
        -----
        ReliabilityWarning
            If some cells break the assumptions; ``status_`` says which.
        """
        settings, calibrations = [y] if isinstance(y, str) else [], (*CALIBRATIONS, "pooled")
        setup = set_up(
            self, X, "pairs", calibrations, least_steps=1, grouped=True, settings=settings
        )
        members, axis = _groups(y, setup.ensemble.layout)
        setup, members = _with_whole_runs(setup, members)
        self._fitted = setup.run(axis, groups=members, least_steps=_least_steps(setup, members))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def predict(self, X: Any) -> xr.DataArray:
        """Find, in each cell, the group that is nearest in W1 to each new trajectory.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            New runs, with the cells, units and time step of the fitted ones.

        Returns
        -------
        DataArray (cells, trajectory)
            The groups' labels. Where there are no data: "", or NaN if the labels are not strings.

        Raises
        ------
        ValueError
            If `X` has another grid, unit or time step, or was transformed in another way.
        """
        new, trajectories = find_new(self._fit, X, "sketches", tested=False)
        distances = predictions.pool_distances(self._result, new)
        names = self._result.axis["group"].values
        nearest = names[np.nan_to_num(distances, nan=np.inf).argmin(axis=2)]
        if (absent := np.isnan(distances).all(axis=2)).any():
            nearest = nearest.astype(object) if names.dtype.kind not in "Uiuf" else nearest
            nearest = np.where(absent, "" if names.dtype.kind == "U" else np.nan, nearest)
        return self._fit.layout.label(nearest, trajectories)

    def predict_pvalues(self, X: Any) -> xr.DataArray:
        """Test each new trajectory against each pooled group.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            New runs, with the cells, units and time step of the fitted ones.

        Returns
        -------
        DataArray (cells, trajectory, group)
            P-values, not corrected for their number.

        Raises
        ------
        ValueError
            If `X` has another grid, unit or time step, or was transformed in another way.
        """
        new, trajectories = find_new(self._fit, X, "sketches", tested=True)
        trajectories = trajectories.drop_vars("group", errors="ignore")
        pvalues = predictions.pool_pvalues(self._result, new)
        return self._fit.layout.label(pvalues, trajectories, self._result.axis)

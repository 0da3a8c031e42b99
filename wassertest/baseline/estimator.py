"""The baseline: fitted once to a reference ensemble, saved, and checked against."""

import json
import os
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .. import __version__, preprocessing, provenance
from ..checks import check_integer, check_number, is_auto, resolve_seed, with_parameters
from ..estimators.by_cell import resolve_cell_weights
from ..estimators.fitting import read
from ..estimators.groups import EnsembleW1Test
from ..estimators.hypothesis import set_up
from ..estimators.keywords import ComparisonKeywords
from ..estimators.two_sides import join
from ..inputs.layout import Layout
from ..inputs.prepare import Ensemble
from ..inputs.time_axis import Step
from ..preprocessing import Anomalies, Segments, Slices
from ..preprocessing.base import Transformer
from ..preprocessing.steps import decode_raw, unfitted
from ..readers.formats.netcdf import FORMAT_ATTR
from ..results import labels, parameters, saved_file
from ..results.storage import FORMAT_VERSION
from ..results.summary import Summary
from ..wording import count
from . import archive
from .checksums import checksums, refuse_copies
from .lost import mark_lost_values
from .matching import Experiment
from .members import Members
from .sensitivity import detectable_shifts

VERSION_ATTR, VERSION = "wassertest_baseline_version", 1


@dataclass(frozen=True)
class _Reference:
    """All that a check needs."""

    params: dict[str, Any]  # of the test
    steps: list[Transformer]
    experiment: Experiment
    cell_dims: list[Hashable]  # before the steps
    layout: Layout
    periods: np.ndarray
    members: Members
    checksums: list[str]  # of the raw runs, if the steps hide a copy from the test


@with_parameters
class Baseline(ComparisonKeywords, BaseEstimator):
    """A reference ensemble in brief, against which new runs are checked.

    A check is `EnsembleW1Test` between the groups "baseline" and "new". Short runs are kept whole.
    Of a longer one, 273 numbers are kept in each cell, for its distribution and its course in time.

    Parameters
    ----------
    alpha : float, default 0.05
        The level.
    steps : sequence of transformers
        From `wassertest.preprocessing`. They are fitted to the reference, kept, and applied to the
        new runs. `Slices` learns from the last half of the members, and the baseline keeps only
        the others.
    correction : {"bonferroni", "holm", "fdr_bh", "fdr_by", "max", None}, default "bonferroni"
        The correction of a check's ``decisions_``.
    family : {"pairs", "all"}, default "pairs"
        With "all", that correction runs over the cells.
    period : float or dict by observable, optional
        The circumference for angles, as in `PairwiseW1Test`. It holds for the `steps` too.
    random_state : int, Generator or None, default 0
        Seeds the simulation of the null distribution.
    cell_weights : DataArray over the cells, or "area", optional
        How much each cell counts in the verdict.
    quantiles : sequence of float, default ()
        Those to compare in ``quantile_shift_``, such as ``[0.99]``. They do not enter the verdict.
    burn_in : int, float or "auto", default 0
        Steps dropped from the reference and the new runs alike. "auto" is the most that any cell of
        the reference needs.
    nan_policy : {"omit", "raise"}, default "omit"
        Whether missing values are left out or refused.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell.
    progress : "auto" or bool, default "auto"
        Whether to show a progress bar.

    See Also
    --------
    EnsembleW1Test : The same test, where the reference runs are at hand.

    Notes
    -----
    The parameters hold for every check as they were at the fit. The 273 numbers are a quantile
    function on 64 bins, and the count, level and spread of 48 blocks of time. A check builds
    stand-in runs from them, for both sides alike.

    Examples
    --------
    >>> from wassertest import Baseline, systems
    >>> runs = systems.ma3().simulate(33, 1000, random_state=0).x
    >>> baseline = Baseline().fit(runs[:30])
    >>> baseline.check(runs[30:]).verdict_, baseline.check(runs[30:] + 0.3).verdict_
    ('no difference', 'differ')
    """

    alpha: float = 0.05
    _: KW_ONLY
    steps: Sequence[Transformer] = ()
    correction: str | None = "bonferroni"
    family: str = "pairs"

    def __sklearn_is_fitted__(self) -> bool:
        return "_reference" in self.__dict__

    @property
    def _fitted(self) -> _Reference:
        check_is_fitted(self)
        return self._reference

    def fit(self, X: Any, y: Any = None) -> Self:
        """Summarise a reference ensemble.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            Two or more members: long runs, or snapshots.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted baseline.

        Raises
        ------
        TypeError, ValueError
            If a parameter or the data cannot be used. The message names the cause and a remedy.
        """
        params = parameters.snapshot(self.get_params(deep=False))
        params["random_state"] = resolve_seed(self.random_state)
        steps = unfitted(params.pop("steps"), params)
        given = decode_raw(X, params, steps, several=not steps)
        hides_copies = any(isinstance(step, Anomalies | Slices) for step in steps)
        raw_checksums = checksums(given) if hides_copies else []
        experiment, part = Experiment.of(given), given.first
        cell_dims = [dim for dim in part.data.dims if dim not in (part.time, part.member)]
        for step in steps:
            given = step._fit_to_reference(given)
        if is_auto(params["burn_in"]):  # now, while the runs are at hand
            settled = Segments(1, burn_in="auto", period=params["period"]).fit(given)
            params["burn_in"] = settled.burn_in_
        setup = set_up(EnsembleW1Test(**params), given, "pairs", least_steps=1)
        ensemble, layout = setup.ensemble, setup.ensemble.layout
        resolve_cell_weights(params["cell_weights"], layout)  # to refuse bad ones now
        periods = np.zeros(layout.n_cells) if setup.plan.periods is None else setup.plan.periods
        members, counts = Members.of(ensemble, setup.plan, periods, params["progress"])
        if np.count_nonzero(counts, axis=1).max() < 2:
            raise ValueError("No cell has data in two members; there is nothing to check against.")
        cells = cell_dims, layout, periods
        self._reference = _Reference(params, steps, experiment, *cells, members, raw_checksums)
        return self

    def check(self, X: Any) -> EnsembleW1Test:
        """Test new runs against the baseline.

        Parameters
        ----------
        X : run or ensemble
            Raw data, of the same experiment. Variables that the baseline lacks are left out.

        Returns
        -------
        EnsembleW1Test
            Fitted, with the groups "baseline" and "new".

        Raises
        ------
        ValueError
            If `X` has another grid, unit, time step or period, or lacks a variable.
        """
        kept = self._fitted
        params = kept.params
        given = decode_raw(X, params, kept.steps, cell_dims=kept.cell_dims)
        given = kept.experiment.conform(given)
        if kept.checksums:
            refuse_copies(given, kept.checksums)
        for step in kept.steps:
            given = step.transform(given)
        new, plan = read(given, params, least_steps=1)
        order = kept.layout.match(new.layout, ("the baseline", "the new runs"))
        if kept.members.are_digests:  # both sides then lose the same detail
            members, _ = Members.of(new, plan, kept.periods[np.argsort(order)], params["progress"])
            new = replace(new, arrays=[members.runs()])
        reference = Ensemble([kept.members.runs()], kept.members.lengths, kept.layout, kept.periods)
        both, groups = join({"baseline": reference, "new": new})
        test = EnsembleW1Test(**params).fit(both, groups)
        mark_lost_values(test._fit, both)
        return test

    def detectable_shift(self, n_new: int, *, power: float = 0.8) -> xr.DataArray:
        """Return, by cell, the shift in that cell alone that the verdict would find so often.

        Parameters
        ----------
        n_new : int
            The number of new members, of the baseline's length.
        power : float, default 0.8
            The chance that the verdict is "differ".

        Returns
        -------
        DataArray
            In the units of the data, after any `steps`. It is 0 in a cell that never varies, and
            NaN in one without data.
        """
        kept, n_new = self._fitted, check_integer("n_new", n_new, 1)
        power, params = check_number("power", power, kept.params["alpha"], 1), kept.params
        weights = resolve_cell_weights(params["cell_weights"], kept.layout)
        weights = np.ones(kept.layout.n_cells) if weights is None else weights
        n_new *= _members_per_run(kept.layout)
        alpha, seed = params["alpha"], params["random_state"]
        shifts = detectable_shifts(kept.members, weights, n_new, power, alpha, seed)
        return kept.layout.label(shifts, units=True)

    def summary(self) -> Summary:
        """Say what the baseline holds, in a few lines.

        Returns
        -------
        str
            The members, their period, the cells and the steps.
        """
        kept = self._fitted
        lengths, layout = kept.members.lengths, kept.layout
        steps = " to ".join(dict.fromkeys(f"{n:,}" for n in (lengths.min(), lengths.max())))
        text = f"Baseline of {count(lengths.size, 'member')}, of {steps} step"
        text += "s" if lengths.max() > 1 else ""
        text += f", {kept.experiment.span}" if kept.experiment.span else ""
        lines = [f"{text}; {count(layout.n_cells, 'cell')}; level {kept.params['alpha']:g}."]
        if layout.steps:
            lines.append(f"Steps: {provenance.describe(layout.steps)}.")
        if any(isinstance(step, Slices) for step in kept.steps):
            lines.append("Half of the members chose the slices, and are not counted here.")
        return Summary("\n".join([*lines, *layout.reading[:1]]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `wassertest.load` reads.

        Parameters
        ----------
        path : str or path
            The file. A failed write leaves what was there.

        Raises
        ------
        ValueError
            If `path` is one of the files that were read.
        OSError
            If it cannot be written.
        """
        kept = self._fitted
        contents = vars(kept) | vars(kept.members) | {"experiment": kept.experiment._asdict()}
        contents |= {"parameters": contents.pop("params"), "steps": list(map(_export, kept.steps))}
        del contents["members"]
        attrs: Any = {"title": "Baseline of wassertest", "summary": labels.text(self.summary())}
        attrs |= {"estimator": "Baseline", "wassertest_version": __version__}
        attrs |= {FORMAT_ATTR: FORMAT_VERSION, VERSION_ATTR: VERSION}
        saved_file.write(path, archive.to_dataset(contents, attrs), kept.layout.sources)


def _members_per_run(layout: Layout) -> int:
    """Return how many members the steps make of one run: several, if they cut it."""
    if layout.cut is None or (sources := layout.of_segments("source")) is None:
        return 1
    return layout.cut.n or int(np.bincount(pd.factorize(sources)[0]).max())


def _export(step: Transformer) -> dict[str, Any]:
    if getattr(preprocessing, type(step).__name__, None) is not type(step):
        raise TypeError(f"A file holds no code, so it cannot hold your {type(step).__name__}.")
    params = step.get_params(deep=False)
    if not isinstance(params.get("random_state", 0), int):
        params["random_state"] = None  # what it gave is in the state
    return {
        "parameters": params,
        "record": provenance.to_json((step._record,)),
        "needs": step._needs,
        "periods": step._marks,
        "state": step._export(),
    }


def _restore(saved: dict[str, Any]) -> Transformer:
    (record,) = provenance.parse(json.loads(saved["record"]))
    step = getattr(preprocessing, record.name)(**saved["parameters"])
    step._record, step._needs, step._marks = record, saved["needs"], saved["periods"]
    step._restore(saved["state"])
    return step


def load_baseline(file: saved_file.SavedFile) -> Baseline:
    """Return the baseline that `Baseline.save` wrote."""
    saved = archive.read(file, bulky="values")
    steps, experiment = list(map(_restore, saved["steps"])), saved["experiment"]
    experiment["step"] = experiment["step"] and Step(*experiment["step"])
    baseline = Baseline(steps=list(map(clone, steps)), **parameters.snapshot(saved["parameters"]))
    cells = saved["cell_dims"], saved["layout"], saved["periods"]
    members, sums = Members(saved["values"], saved["lengths"]), saved.get("checksums", [])
    params = saved["parameters"]
    baseline._reference = _Reference(params, steps, Experiment(**experiment), *cells, members, sums)
    return baseline

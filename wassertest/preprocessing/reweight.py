"""Weighted steps resampled to plain ones, in the order of time."""

import re
from collections.abc import Hashable
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import stats

from ..checks import check_choice, check_number, resolve_seed, with_parameters
from ..inputs import words
from ..inputs.decoding import Decoded, Part, decode
from ..inputs.reading import Request
from ..inputs.variables import DATA, data_variables
from ..provenance import ReweightRecord
from ..wording import Phrase
from .base import Transformer, refuse_cut_nested_runs

# Weights are too uneven if they leave a run fewer effective steps than both of these.
_LEAST_EFFECTIVE_STEPS, _LEAST_EFFECTIVE_SHARE = 100, 0.25
# Weights follow the rows if their ranks keep less than this share of variance within so many parts.
_UNEXPLAINED, _STRETCHES = 0.5, 16
_NEGLIGIBLE = 0.01  # of the greatest weight, as the prior's far reaches have
_ENERGY = re.compile(r"(?i)\s*(k?J|k?cal|m?eV|hartree)\b")


def systematic_resample(weights: np.ndarray, offset: float) -> np.ndarray:
    """Return as many steps as there are `weights`, in order, each about as often as it weighs."""
    cumulative = np.cumsum(weights)
    points = (np.arange(weights.size) + offset) * (cumulative[-1] / weights.size)
    return np.searchsorted(cumulative, points, side="right").clip(max=np.flatnonzero(weights)[-1])


def _follow_the_rows(weights: np.ndarray) -> bool:
    """Return whether a weight is nearly fixed by its place, as when rows rise in likelihood."""
    ranks = stats.rankdata(weights)
    stretches = np.array_split(ranks, min(_STRETCHES, ranks.size))
    within = sum(part.size * part.var() for part in stretches)
    spent = ranks.size > 2 * _STRETCHES and np.quantile(weights, 1 / _STRETCHES) < _NEGLIGIBLE
    return bool(spent and within < _UNEXPLAINED * ranks.size * ranks.var())


def _by_run(variable: xr.Variable, part: Part) -> np.ndarray:
    """Return weights as (run, record)."""
    if part.time not in variable.dims or not set(variable.dims) <= {part.time, part.member}:
        raise ValueError(
            f"The weights must lie along the time, and perhaps the trajectories, but have the "
            f"dimensions {variable.dims}{part.where}. Select along the others."
        )
    return np.atleast_2d(variable.transpose(..., part.time).values).astype(float)


@with_parameters
class Reweight(Transformer):
    """Turn weighted steps into repeated and dropped ones, which the tests take as they are.

    It is for metadynamics, importance sampling and reweighted chains. Systematic resampling keeps
    each run's length and order, so the long-run variance allows for the weights too. The times are
    dropped.

    Parameters
    ----------
    weights : str or DataArray
        The name of a variable, column or coordinate, which is then not tested; or the weights
        themselves, along the time and perhaps the trajectories. Each run has its own scale.
    log : bool, default False
        Whether they are natural logarithms.
    kt : float, optional
        The thermal energy, by which log weights are divided. A bias such as PLUMED's is an energy,
        and is refused without it: 2.494 in kJ/mol at 300 K, or 1 if it is in units of kT already.
    random_state : int, Generator or None, default 0
        Seeds the offset of the resampling.
    period : float or dict by observable, optional
        Angles, as for the test. The steps after this one take them for angles too.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    See Also
    --------
    wassertest.open_ensemble : Repeats the rows of a chain whose weights are whole numbers.

    Notes
    -----
    A run counts for ``sum(w) ** 2 / sum(w ** 2)`` steps. If that is under 100, and under a quarter
    of its length, a test flags all cells "short", and its verdict is "inconclusive".

    Examples
    --------
    >>> import pandas as pd
    >>> from wassertest.preprocessing import Reweight
    >>> run = pd.DataFrame({"x": [5.0, 1.0, 7.0, 2.0], "w": [0.5, 0.0, 0.25, 0.25]})
    >>> Reweight("w").fit_transform(run).x.values
    array([5., 5., 7., 2.])
    """

    weights: Hashable | xr.DataArray
    _: KW_ONLY
    log: bool = False
    kt: float | None = None
    random_state: Any = 0

    _STATE: ClassVar = {"offset": "_offset"}

    def _variables_needed(self) -> list[Hashable]:
        if isinstance(self.weights, xr.DataArray):
            return []
        if not isinstance(self.weights, Hashable):
            raise TypeError(
                f"weights must be a name or a DataArray; got {type(self.weights).__name__}. Wrap "
                "an array as xr.DataArray(weights, dims=['trajectory', 'time'])."
            )
        return [self.weights]

    def _learn(self, given: Decoded) -> ReweightRecord:
        check_choice("log", self.log, (True, False))
        # Away from 0 and 1, so that equal weights keep every step in spite of rounding.
        self._offset = np.random.default_rng(resolve_seed(self.random_state)).uniform(0.01, 0.99)
        named = self._variables_needed()
        weights: Any = given.first.data.get(named[0]) if named else self.weights
        name, units = str(getattr(weights, "name", "")), str(getattr(weights, "units", ""))
        if self.kt is not None and not self.log:
            raise ValueError("kt divides log weights. Say that the weights are logarithms.")
        if self.kt is None and (words.BIAS.fullmatch(name.lower()) or _ENERGY.match(units)):
            how = Phrase("log=True, kt=2.494", f"--log-weights {name} --kt 2.494")
            raise ValueError(
                f"{name!r} is an energy, so its weights are exp({name} / kT). Give kT in the same "
                f"units: for kJ/mol at a temperature of 300 K, {how}."
            )
        name = str(self.weights) if named else ""
        if self.kt is not None:
            name = f"{name or 'weights'} / {check_number('kt', self.kt, 0):g}"
        return ReweightRecord(name, bool(self.log))

    def _from_array(self, weights: xr.DataArray, given: Decoded) -> list[np.ndarray]:
        """Return each part's rows of a DataArray of weights."""
        decoded = decode(weights, Request(self.trajectory_dim, self.time_dim))
        of_weights, runs = decoded.first, given.trajectories.indexes["trajectory"]
        rows = _by_run(of_weights.data.variables[DATA], of_weights)
        labels = decoded.trajectories.indexes["trajectory"]
        if of_weights.member in of_weights.data.coords:
            if runs.isin(labels).all():
                rows = rows[labels.get_indexer(runs)]
            elif given.first.member in given.first.data.coords:
                raise ValueError(f"The weights lack the run {runs[~runs.isin(labels)][0]!r}.")
        for part in given.parts.values():
            dated = of_weights.times is not None and part.times is not None
            fits = len(rows) in (1, runs.size) and rows.shape[1] == part.data.sizes[part.time]
            if not fits or (dated and not np.array_equal(of_weights.times, part.times)):  # type: ignore[arg-type]
                raise ValueError(
                    f"The weights, of {len(rows)} x {rows.shape[1]} steps, do not have the "
                    f"trajectories and times of the data{part.where}. Give them the same, or put "
                    "them in the data and pass their name."
                )
        rows = np.broadcast_to(rows, (runs.size, rows.shape[1]))
        return [rows] if given.container is None else list(rows[:, None])

    def _named(self, part: Part) -> np.ndarray:
        (name,) = self._variables_needed()
        if name not in part.data.variables:
            raise ValueError(
                f"There are no weights {name!r}{part.where}, among "
                f"{[str(x) for x in part.data.variables if x != DATA][:20]}. Give every run "
                "weights; those of an unbiased one are all equal."
            )
        if list(part.data.data_vars) == [self.weights]:
            raise ValueError(f"There is nothing to test beside the weights {self.weights!r}.")
        return _by_run(part.data.variables[name], part)

    def _checked(self, rows: np.ndarray, where: str) -> np.ndarray:
        """Return plain weights, of which the greatest in each run is 1."""
        faults = [
            ("missing", np.isnan(rows), "Drop those steps"),
            ("infinite", np.isposinf(rows), "Drop those steps"),
            ("negative", (rows < 0) & (not self.log), "If they are logarithms, say so"),
        ]
        for fault, occurs, remedy in faults:
            if occurs.any():
                raise ValueError(
                    f"{occurs.sum():,} of the weights are {fault}{where}, the first at step "
                    f"{np.argwhere(occurs)[0, 1]}. {remedy}."
                )
        greatest = rows.max(axis=1, keepdims=True)
        if (greatest == (-np.inf if self.log else 0)).any():
            raise ValueError(f"All weights of a run are 0{where}; leave it out.")
        return np.exp((rows - greatest) / (self.kt or 1)) if self.log else rows / greatest

    def _resampled(self, part: Part, weights: np.ndarray, records: np.ndarray) -> Part:
        picks = [records[systematic_resample(row, self._offset)] for row in weights]
        variables = {}
        for name, x in data_variables(part.data).items():
            if name in self._variables_needed():
                continue
            if len(picks) == 1:
                variables[name] = x.isel({part.time: picks[0]})
            else:
                runs = [x.isel({part.member: [k], part.time: at}) for k, at in enumerate(picks)]
                variables[name] = xr.Variable.concat(runs, part.member)
        coords = part.data.coords.to_dataset().drop_dims([part.time], errors="ignore")
        return replace(part, data=xr.Dataset(variables, coords.coords), times=None)

    def _apply(self, given: Decoded) -> Decoded:
        if isinstance(self.weights, xr.DataArray):
            every = self._from_array(self.weights, given)
        else:
            every = [self._named(part) for part in given.parts.values()]
        parts, least, unevenness, too_uneven, ordered = {}, np.inf, 1.0, False, False
        for (label, part), rows in zip(given.parts.items(), every, strict=True):
            places = part.timeline.places
            records = np.arange(rows.shape[1]) if places is None else np.unique(places, True)[1]
            weights = self._checked(rows[:, records], part.where)
            effective = float((weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)).min())
            enough = min(_LEAST_EFFECTIVE_STEPS, _LEAST_EFFECTIVE_SHARE * records.size)
            least, too_uneven = min(least, effective), too_uneven or effective < enough
            unevenness = max(unevenness, records.size / effective)
            is_bias = words.BIAS.fullmatch(self._record.weights.partition(" /")[0])
            ordered |= not is_bias and any(map(_follow_the_rows, weights))
            parts[label] = self._resampled(part, weights, records)
        found = {"effective_steps": least, "unevenness": unevenness}
        found |= {"too_uneven": too_uneven, "ordered": ordered}
        refuse_cut_nested_runs(steps := (*given.steps[:-1], replace(self._record, **found)))
        return replace(given, parts=parts, steps=steps)

"""What the transformers share: each learns from decoded input, and returns decoded input."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..analysis.plan import Plan
from ..checks import with_parameters
from ..estimators.by_cell import resolve_periods
from ..estimators.fitting import find
from ..estimators.keywords import OfSeries
from ..inputs import periods
from ..inputs.decoding import Decoded, decode
from ..inputs.prepare import Ensemble, to_ensemble
from ..inputs.reading import Request
from ..inputs.values import is_usual_code
from ..inputs.variables import DATA, data_variables
from ..provenance import Record, ReweightRecord, SegmentsRecord, Steps, last
from ..wording import Phrase


def refuse_bad_values(ensemble: Ensemble, extremes: np.ndarray) -> None:
    """Look closer if `extremes` hint at infinities or fill values, which arithmetic would hide."""
    if np.isinf(extremes).any() or is_usual_code(extremes).any():
        find(ensemble, Plan(), False)


def refuse_cut_nested_runs(steps: Steps) -> None:
    """Refuse segments of runs whose weights follow the order of their rows."""
    weights, cut = last(steps, ReweightRecord), last(steps, SegmentsRecord)
    if weights and weights.ordered and cut and cut.n != 1:
        raise ValueError(
            "The weights follow the order of the rows, as in nested sampling, where the rows rise "
            "in likelihood. Parts of such a run differ by design. Compare whole runs, with "
            f"{Phrase('no Segments', repr('wassertest pairwise'))}."
        )


def signature(values: np.ndarray) -> list[float]:
    """Return a few numbers that tell one fitted state from another."""
    flat = np.nan_to_num(np.asarray(values, float).ravel())
    return [float(flat @ np.cos(k * np.arange(flat.size))) for k in (0.0, 0.7, 2.1)]


def by_variable(given: Decoded, by_cell: np.ndarray) -> dict[Hashable, np.ndarray]:
    """Split an array over the cells of the ensemble into those of each variable."""
    part = given.first
    per_cell = part.data.sizes[part.time] * part.data.sizes.get(part.member, 1)
    variables = data_variables(part.data)
    ends = np.cumsum([variable.size // per_cell for variable in variables.values()])
    return dict(zip(variables, np.split(by_cell, ends[:-1]), strict=True))


def _periods_to_mark(given: Decoded, period: Any) -> dict[Hashable, Any]:
    """Return the periods that `period=` sets, by variable; 0 for the line.

    For a DataArray that holds several observables, they are a dict by observable.
    """
    if period is None:
        return {}
    ensemble = to_ensemble(given)
    unset = replace(ensemble, periods=np.full(ensemble.layout.n_cells, np.nan))
    by_cell = np.asarray(resolve_periods(period, unset))
    if DATA in given.first.data and "observable" in ensemble.layout.sizes:
        return {DATA: {k: by_cell[cells[0]] for k, cells in ensemble.layout.by_variable().items()}}
    return {k: float(x[0]) for k, x in by_variable(given, by_cell).items() if (x == x[0]).all()}


def _with_periods(given: Decoded, marks: dict[Hashable, Any]) -> Decoded:
    """Return the input with these periods on its variables, for this step and those after it."""
    if not marks:
        return given
    parts = {label: replace(part, data=part.data.copy()) for label, part in given.parts.items()}
    for part in parts.values():
        for key in marks.keys() & part.data.data_vars.keys():
            if isinstance(marks[key], dict):
                labels = part.data["observable"].values.tolist()
                by_observable = [marks[key].get(label, np.nan) for label in labels]
                part.data.coords[periods.GIVEN] = "observable", by_observable
                continue
            variable = part.data.variables[key]
            kept = {k: x for k, x in variable.attrs.items() if k != periods.ON_THE_LINE}
            variable.attrs = kept | {periods.GIVEN: marks[key]}
    return replace(given, parts=parts)


@with_parameters
class Transformer(TransformerMixin, OfSeries):
    """Base of the transformers. A subclass has `_learn` and `_apply`, and names its state."""

    _STATE: ClassVar[dict[str, str]]  # the attributes that `_learn` sets, by their saved keys

    _: KW_ONLY
    period: Any = None
    trajectory_dim: Hashable | None = None
    time_dim: Hashable | None = None

    def _learn(self, given: Decoded) -> Record:
        """Keep what `_apply` needs, and return the record of it."""
        raise NotImplementedError

    def _apply(self, given: Decoded) -> Decoded:
        """Return the input transformed. Its steps end in this one's record already."""
        raise NotImplementedError

    def _export(self) -> dict[str, Any]:
        """Return what `_learn` kept, as plain values and arrays. A baseline's file holds these."""
        return {key: getattr(self, name) for key, name in self._STATE.items()}

    def _restore(self, state: dict[str, Any]) -> None:
        """Undo `_export`."""
        for key, name in self._STATE.items():
            setattr(self, name, state[key])

    def _fit_to_reference(self, given: Decoded) -> Decoded:
        """Learn from the runs of a baseline, and return those that are to be set beside new runs.

        A fit suits its own data better than any other, and a test would find that difference. So
        a subclass whose fit follows the noise must undo this here.
        """
        return self.fit_transform(given)

    def _variables_needed(self) -> list[Hashable]:
        """Return the variables that it uses up, which must be read whatever their names."""
        return []

    def _decode(self, X: Any, **needs: Any) -> Decoded:
        dims = self.trajectory_dim, self.time_dim
        return decode(X, Request(*dims, self._variables_needed(), run_names=True, **needs))

    def _fit(self, X: Any, y: Any) -> Decoded:
        settings = [y] if isinstance(y, str) else []
        given = self._decode(X, settings=settings, grouped=y is not None)
        marks = _periods_to_mark(given, self.period)
        given = _with_periods(given, marks)
        record, part = self._learn(given), given.first
        cell_dims = set(part.data.dims) - {part.time, part.member}
        self._needs = {"settings": settings, "grouped": y is not None, "cell_dims": cell_dims}
        self._marks = marks
        self._record: Any = record  # the subclass's own kind of `Record`
        return given

    def _transform(self, given: Decoded, X: Any) -> Any:
        result = self._apply(replace(given, steps=(*given.steps, self._record)))
        return result if isinstance(X, Decoded) else result.labelled()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from all trajectories together.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            The runs. An array without names is ``(trajectory, time[, observable])``.
        y : optional
            If it names a variable that is constant in each run, that becomes a coordinate, as it
            does for `EnsembleW1Test`. Otherwise it is ignored.

        Returns
        -------
        self
            The fitted transformer.

        Raises
        ------
        TypeError, ValueError
            If a parameter or the data cannot be used. The message names the cause and a remedy.
        """
        self._fit(X, y)
        return self

    def transform(self, X: Any) -> Any:
        """Apply what was learnt.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            The fitted runs, or others with the same variables and cells.

        Returns
        -------
        DataArray or Dataset, or a list or dict of them
            Labelled data that any test takes; lazy if `X` is.

        Raises
        ------
        ValueError
            If `X` does not suit what was learnt.
        """
        check_is_fitted(self)
        return self._transform(_with_periods(self._decode(X, **self._needs), self._marks), X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:  # type: ignore[override]
        """Do `fit` and then `transform`, and decode the input only once.

        Parameters
        ----------
        X : xarray or pandas object, array, or list or dict of runs
            The runs. An array without names is ``(trajectory, time[, observable])``.
        y : optional
            As for `fit`.

        Returns
        -------
        DataArray or Dataset, or a list or dict of them
            Labelled data that any test takes; lazy if `X` is.
        """
        return self._transform(self._fit(X, y), X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept scikit-learn's setting. The output stays labelled xarray data, as the tests need.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            It has no effect.

        Returns
        -------
        self
            The transformer.
        """
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_record" in self.__dict__

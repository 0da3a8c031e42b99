"""Where a fit's findings are: in memory, on disk, or still to be found from the cells' values.

Most of the findings serve only plots, `predict` and `covariance_`. On a grid of small cells they
are larger than the data, so the data are kept instead, and analysed again for the cells that are
asked for.
"""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis.findings import PER_CELL_BULK, Findings, blank_findings, deferred_names
from ..analysis.plan import Plan
from ..analysis.steps import analyse
from ..engine.cells import CellBlock
from ..engine.rows import DiskRows, LazyRows, Rows, belongs_on_disk, in_memory, in_parts, width_of
from ..engine.schedule import analyse_cells
from ..engine.workspace import Workspace
from ..inputs.values import float_type
from ..numerics.batches import leaves, rebuild

MANY_CELLS = 512  # from which a fit may keep its values instead of its details
_SINGLE_PRECISION_CELLS = 4097  # from which what is needed only to a few digits is halved
_ANALYSED_AT_ONCE = 32  # parts of the kept values


def one_row(plan: Plan, n_cells: int, m: int) -> Findings:
    """Return one blank row of each record, in the types that a fit of `n_cells` keeps."""
    return blank_findings(plan, 1, m, compact=n_cells >= _SINGLE_PRECISION_CELLS)


def allocate(rows: Findings, n_cells: int) -> Findings:
    """Return room for `n_cells` of these `rows`. If it is large, its bulk is on disk."""
    bulk = {name: row for name, row in leaves(rows) if name in PER_CELL_BULK}
    on_disk = belongs_on_disk(n_cells * sum(row.nbytes for row in bulk.values()))
    arrays = {}
    for name, row in leaves(rows):
        make: Any = DiskRows if on_disk and name in bulk else np.empty
        arrays[name] = make((n_cells, *row.shape[1:]), row.dtype)
    return rebuild(rows, arrays)


def keeping_values(plan: Plan, arrays: list[Any], n_cells: int) -> Plan:
    """Return the plan that keeps the values of `arrays`, if that is the smaller; else `plan`."""
    settings, (m, length) = plan.covariance, arrays[0].shape[-2:]
    if n_cells < MANY_CELLS or not (plan.calibration and settings):
        return plan
    if settings.oracle or settings.nodes is not None:  # a saved file has no place for these
        return plan
    dtype, names = float_type(arrays), deferred_names(plan, m)
    details = sum(row.nbytes for name, row in leaves(one_row(plan, n_cells, m)) if name in names)
    is_smaller = m * length * dtype.itemsize < details
    return replace(plan, kept_values=(length, dtype)) if is_smaller else plan


class _Details:
    """Finds the deferred records: of a few cells each time, or else of all cells once."""

    def __init__(self, plan: Plan, values: Rows) -> None:
        self.plan, self.values = replace(plan, kept_values=None, lengths=None), values
        self._all: dict[str, Rows] | None = None
        self._latest: tuple[bytes, dict[str, np.ndarray]] = b"", {}
        self._analysed = 0  # cells, a few at a time
        self._lock = threading.Lock()

    def __reduce__(self) -> Any:
        return _Details, (self.plan, in_memory(self.values))

    def _of_all_cells(self) -> dict[str, Rows]:
        n_cells, m, _ = self.values.shape
        rows, wanted = one_row(self.plan, n_cells, m), deferred_names(self.plan, m)
        others: Any = {name: None for name, _ in leaves(rows) if name not in wanted}
        findings = allocate(rebuild(rows, others), n_cells)
        for part in in_parts(np.arange(n_cells), width_of(self.values) // _ANALYSED_AT_ONCE):
            with Workspace(progress=False) as workspace:
                work = partial(analyse, self.plan)
                analyse_cells([self.values[part]], work, findings, workspace, first=int(part[0]))
        return dict(leaves(findings))

    def read(self, name: str, cells: np.ndarray) -> np.ndarray:
        with self._lock:
            self._analysed += cells.size if self._latest[0] != cells.tobytes() else 0
            many = cells.size >= MANY_CELLS or self._analysed > len(self.values)
            if self._all is None and many:
                self._all = self._of_all_cells()
            if self._all is not None:
                return self._all[name][cells]
            if self._latest[0] != cells.tobytes():
                findings = analyse(self.plan, CellBlock(self.values[cells]), cells)
                self._latest = cells.tobytes(), dict(leaves(findings))
            return self._latest[1][name].copy()


class DeferredRows(LazyRows):
    """A record that is found when it is first read."""

    def __init__(self, details: _Details, name: str, row: np.ndarray) -> None:
        super().__init__((len(details.values), *row.shape[1:]), row.dtype)
        self._details, self._name = details, name

    def read(self, cells: np.ndarray) -> np.ndarray:
        """See `LazyRows.read`."""
        return self._details.read(self._name, cells).astype(self.dtype, copy=False)


def with_details(plan: Plan, findings: Findings) -> Findings:
    """Return `findings`, with the records that the plan defers to be found from the kept values."""
    if findings.values is None:
        return findings
    (n_cells, m, _), details = findings.values.shape, _Details(plan, findings.values)
    rows, names = one_row(details.plan, n_cells, m), deferred_names(plan, m)
    deferred: Any = {k: DeferredRows(details, k, row) for k, row in leaves(rows) if k in names}
    return rebuild(rows, deferred | dict(leaves(findings)))._replace(values=findings.values)

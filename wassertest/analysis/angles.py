"""Angles that point different ways: turned together, so that the circle can be cut behind all.

Alignment works along a line, and so fails for a trajectory that crosses the cut.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.distances import sketch
from . import sorting
from .findings import Findings, Samples
from .sorting import MeasuredCells

_TURNS = 16  # in the circle. What is left over is for the alignment
_POINTED = 0.25  # the least mean resultant length of a trajectory with a direction


def _mean_resultants(measured: MeasuredCells) -> np.ndarray:
    """Return (cell, trajectory): the mean of exp(i angle), with the angle 0 opposite the cut."""
    ordered, view = measured.order_statistics, measured.view
    turns = (ordered.means - view.cut[:, None, None, None]) / view.period - 0.5
    return ordered.average(sketch.average(np.exp(2j * np.pi * turns), ordered.counts))


def turn_together(measured: MeasuredCells) -> tuple[np.ndarray, MeasuredCells] | None:
    """Return the cells whose trajectories lie well apart, sorted again after turning them."""
    plan, view, settings = measured.plan, measured.view, measured.plan.covariance
    if not view.period or plan.groups:
        return None
    if settings is None or settings.kernel != "cosine" or settings.nodes is not None:
        return None
    resultants = _mean_resultants(measured)
    is_pointed = np.abs(resultants) > _POINTED
    is_empty = measured.order_statistics.counts.sum(axis=2) == 0
    steps = np.where(is_pointed, np.rint(np.angle(resultants) / (2 * np.pi) * _TURNS), 0.0)
    index = np.flatnonzero((is_pointed | is_empty).all(axis=1) & steps.any(axis=1))
    if not index.size:
        return None
    turned = measured.take(index)
    view = turned.view._replace(turns=steps[index] * view.period / _TURNS)
    _, ordered = sorting.sort(replace(plan, compare=None), turned.cells, view)
    return index, replace(turned, view=view, order_statistics=ordered)


def null_distributions_only(findings: Findings) -> Findings:
    """Return what holds for the trajectories as they were, too."""
    if findings.samples is None:
        return findings
    nothing: Any = dict.fromkeys(Samples._fields)
    errors = Samples(**nothing)._replace(errors=findings.samples.errors)
    return findings._replace(samples=errors, summary_statistics=None, strays=None, aspects=None)

"""Saved results of earlier formats, brought to the form and the names that the code has today."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..engine.rows import Rows, compute_rows, width_of
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..numerics.inference.null_tables import as_one_direction
from ..numerics.inference.scales import Scales

# The records that have another name in files than in the code.
NAMES_IN_FILES = {
    "statistic_table": "normal_law",
    "one_sample_table": "single_law",
    "studentised_table": "law",
    "student_dof": "mixing_dof",
    "variance_class": "kind",
    "class_dof": "kind_dof",
}
NAMES_IN_CODE = {stored: name for name, stored in NAMES_IN_FILES.items()}

State = dict[str, Rows]


def description(attrs: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a file's structure and parameters, with what its format did not have yet."""
    structure, params = json.loads(attrs["structure"]), json.loads(attrs["parameters"])
    burn_in = params.get("burn_in")
    later: dict[str, Any] = {
        "names": {},
        "recipes": None,
        "burn_in": burn_in if isinstance(burn_in, int) else 0,
        "least_steps": LEAST_STEPS,
        "n_cells": None,
        "against_last": False,
    }
    of_tests = {"cell_weights": None, "quantiles": {"type": "tuple", "items": []}}
    return later | structure, (of_tests if "alpha" in params else {}) | params


def _from_version_1(state: State) -> State:
    """Version 1 had one null distribution for all samples, and kept nothing of the forcing."""
    # Its one-sample table was kept only after studentisation.
    table = state["studentised_table"]
    state = {"one_sample_table": table, "student_dof": np.full(len(table), np.inf)} | state
    scales = Scales.homoscedastic(np.ones(state["errors"].shape[:2]), state["student_dof"][:, None])
    # Of the moments it tells only a standard deviation: for normal data, sqrt(pi) E|X - X'| / 2.
    cdfs, moments = state["cdf"][:], np.full((*scales.scale.shape, 2), np.nan)
    mean_gaps = 2 * np.nansum(state["weights"][:] * cdfs * (1 - cdfs), axis=1, keepdims=True)
    moments[..., 1] = np.sqrt(np.pi) * mean_gaps / 2
    of_samples = {"moments": moments, "data_grid": state["grid"], "data_weights": state["weights"]}
    return state | scales._asdict() | of_samples


def _from_version_2(state: State) -> State:
    """Version 2 studentised the whole distribution, and not only its leading direction.

    Its p-values are read from the file, so this matters for new trajectories alone. They are judged
    as if the leading direction made up all of the critical value at 5%.
    """
    tables = state["one_sample_table"]
    leading = compute_rows(lambda k: as_one_direction(tables[k]), len(tables), width_of(tables))
    # It kept the share of the degrees of freedom that counts for a new trajectory apart.
    share = state.get("independence", np.ones(len(leading)))
    return state | {"leading": leading, "class_dof": state["class_dof"] * share[:, None]}


def _from_version_3(state: State, two_sample: bool, shown: Callable[[str], Rows]) -> State:
    """Version 3 kept the tables of a pair and of one sample, and that after studentisation.

    The last stays in use, since studentisation was not always done as it is now. The p-values
    were only among the results that are `shown`.
    """
    table = state.get("pair_law" if two_sample else "one_sample_table", state["studentised_table"])
    return {"pvalues": shown("pvalues")} | state | {"statistic_table": table}


def migrate(state: State, version: int, two_sample: bool, shown: Callable[[str], Rows]) -> State:
    """Return the `state` of a file of this format `version` in today's form.

    Records that it lacks are left blank: version 4 did not judge each run alone.
    """
    if "studentised_table" not in state:  # a covariance alone has not changed
        return state
    from_version_3 = partial(_from_version_3, two_sample=two_sample, shown=shown)
    for step in (_from_version_1, _from_version_2, from_version_3)[version - 1 :]:
        state = step(state)
    return state

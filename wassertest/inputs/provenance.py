"""The steps that transformers took, as they mark them on the variables that they return."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

ATTR = "wassertest_steps"


class Transformation(NamedTuple):
    """One fitted transformer."""

    name: str
    description: str
    signature: list[float]  # a few numbers of what it learnt


Steps = tuple[Transformation, ...]


def parse(items: Iterable[Any]) -> Steps:
    """Return steps from their JSON values."""
    return tuple(Transformation(*item) for item in items)


def describe(steps: Steps) -> str:
    """Return them in words."""
    return "; then ".join(f"{step.name} ({step.description})" for step in steps)


def agree(first: Steps, second: Steps) -> bool:
    """Return whether the same transformers were fitted to the same data, but for rounding."""
    return len(first) == len(second) and all(
        (a.name, a.description, len(a.signature)) == (b.name, b.description, len(b.signature))
        and np.allclose(
            a.signature, b.signature, rtol=1e-5, atol=1e-6 * np.abs(a.signature).max(initial=0)
        )
        for a, b in zip(first, second, strict=True)
    )


def steps_of(variables: Iterable[xr.Variable]) -> Steps:
    """Return the steps that made some variables, which must be the same for all."""
    first, *others = (parse(json.loads(x)) for x in {v.attrs.get(ATTR, "[]") for v in variables})
    for other in (other for other in others if not agree(first, other)):
        raise ValueError(
            f"Some of the data were made by {describe(first) or 'no transformer'} and some by "
            f"{describe(other) or 'no transformer'}, not fitted to all together. Pass all through "
            "one."
        )
    return first


def check_same_steps(fitted: Steps, new: Steps) -> None:
    """Refuse new data that were not transformed as the fitted ones were."""
    if agree(fitted, new):
        return
    if not fitted:
        raise ValueError(
            f"X was made by {describe(new)}, but the test was fitted to raw data. Pass raw data."
        )
    found = "is raw" if not new else "was made by other steps, or by ones fitted to other data"
    raise ValueError(
        f"The test was fitted to data made by {describe(fitted)}, but X {found}. Call predict on "
        "the pipeline, or fit these transformers to the original data and pass X through their "
        "transform."
    )

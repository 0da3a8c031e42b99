"""A list of transformers that learn from a reference, as a baseline and the assertion take."""

from typing import Any

import xarray as xr
from sklearn.base import clone

from ..inputs.decoding import Decoded, decode
from ..inputs.reading import Request
from .anomalies import Anomalies
from .base import Transformer
from .slices import Slices


def unfitted(steps: Any, params: dict[str, Any]) -> list[Transformer]:
    """Return copies, of which each `Anomalies` or `Slices` has a period: by default the test's.

    Projections are no angles, so after `Slices` the test's `params` lose theirs.
    """
    if not isinstance(steps, list | tuple) or not all(isinstance(x, Transformer) for x in steps):
        raise TypeError(
            f"steps must be a list of transformers from wassertest.preprocessing; got {steps!r}."
        )
    if any(isinstance(getattr(step, "weights", None), xr.DataArray) for step in steps):
        raise ValueError(
            "New runs have weights of their own, so steps cannot keep an array of them. Put "
            "the weights in the data, and give Reweight their name."
        )
    steps = [clone(step) for step in steps]
    for step in steps:
        if isinstance(step, Anomalies | Slices) and step.period is None:
            step.period = params["period"]
        if isinstance(step, Slices):
            params["period"] = None
    return steps


def decode_raw(X: Any, params: dict[str, Any], steps: list[Transformer], **needs: Any) -> Decoded:
    """Decode raw runs. Their dimensions may be named to the test or to the first step."""
    roles = "trajectory_dim", "time_dim"
    dims = [params[name] or (getattr(steps[0], name) if steps else None) for name in roles]
    variables = [name for step in steps for name in step._variables_needed()]
    needs |= {"snapshots": True, "grouped": True, "run_names": True}
    return decode(X, Request(dims[0], dims[1], variables, **needs))

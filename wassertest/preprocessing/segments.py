"""Trajectories cut into consecutive ones, to see whether they have settled."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..checks import check_integer, is_auto
from ..estimators.covariance import LongRunCovariance
from ..inputs.prepare import member_coords, trajectory_coords
from ..inputs.time_axis import regularise
from ..inputs.variables import data_variables
from ..results.summary import ignoring_flags
from ..wording import count
from .base import Input, Part, Transformer


class Segments(Transformer):
    """Cut each trajectory into `n` consecutive ones, which agree if it is stationary.

    They have the coordinates ``source``, ``segment`` and ``start``: the trajectory's label, the
    segment's number and its first step. Steps that do not divide are dropped from the start.
    A test of segments is "inconclusive" where all together hold under 400 independent samples.

    Parameters
    ----------
    n : int
        The segments of each trajectory.
    burn_in : int or "auto"
        Steps dropped before the cut; the test's own would be dropped from each segment. "auto"
        takes the most that any cell needs.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    Attributes
    ----------
    burn_in_ : int
        The steps that are dropped.

    Examples
    --------
    >>> from wassertest.preprocessing import Segments
    >>> Segments().fit_transform([0, 1, 2, 3, 4, 5]).values
    array([[0, 1, 2],
           [3, 4, 5]])
    """

    def __init__(
        self,
        n: int = 2,
        *,
        burn_in: int | Literal["auto"] = 0,
        trajectory_dim: Hashable | None = None,
        time_dim: Hashable | None = None,
    ) -> None:
        self.n = n
        self.burn_in = burn_in
        self.trajectory_dim = trajectory_dim
        self.time_dim = time_dim

    def _learn(self, given: Input) -> tuple[str, list[float]]:
        n, burn_in = check_integer("n", self.n, 1), self.burn_in
        if is_auto(burn_in):
            with ignoring_flags():
                finder = LongRunCovariance(
                    burn_in="auto", trajectory_dim=self.trajectory_dim, time_dim=self.time_dim
                )
                data = given.assemble(
                    {label: part.labelled() for label, part in given.parts.items()}
                )
                burn_in = int(finder.fit(data).burn_in_.max())
        self.burn_in_, self._n = check_integer("burn_in", burn_in, 0, "'auto' or "), n
        return f"{n} of each run" + f", after {count(self.burn_in_, 'step')}" * bool(
            self.burn_in_
        ), []

    def _cut(self, part: Part, axis: xr.Dataset, where: str) -> xr.Dataset:
        """Return the segments along "trajectory". `axis` labels the part's own trajectories."""
        (data, step), n, time = regularise(part.data, part.time, where), self._n, part.time
        length = (data.sizes[time] - self.burn_in_) // n
        if length < 1:
            raise ValueError(
                f"The {data.sizes[time]} steps{where} cannot be cut into {n} segments after a "
                f"burn-in of {self.burn_in_}. Lower either."
            )
        starts = data.sizes[time] - length * np.arange(n, 0, -1)
        found = {}
        for key, x in data_variables(data).items():
            others = [dim for dim in x.dims if dim not in (time, part.member)]
            values = x.transpose(*[part.member] * (part.member is not None), *others, time).data
            values = values[None] if part.member is None else values
            pieces = np.stack([values[..., start : start + length] for start in starts], axis=1)
            found[key] = xr.Variable(
                ["trajectory", *others, time], pieces.reshape(-1, *pieces.shape[2:]), x.attrs
            )
        sources, m = axis.indexes["trajectory"].tolist(), axis.sizes["trajectory"]
        coords = data.coords.to_dataset()
        coords = coords.drop_dims(
            [dim for dim in (time, part.member) if dim in coords.dims]
        ).drop_vars(["trajectory", *axis.coords], errors="ignore")
        own: dict[Any, Any] = {
            k: ("trajectory", np.repeat(x.values, n), x.attrs)
            for k, x in axis.variables.items()
            if k != "trajectory"
        }
        own |= {
            "trajectory": (
                "trajectory",
                [f"{source}:{k}" for source in sources for k in range(n)],
                {},
            ),
            "source": ("trajectory", np.repeat(axis["trajectory"].values, n), {}),
            "segment": ("trajectory", np.tile(np.arange(n), m), {}),
            "start": ("trajectory", np.tile(starts, m), {}),
        }
        if step:  # the time since each segment's start
            own[time] = (
                time,
                step.size * np.arange(length),
                {"units": step.units} if step.units else {},
            )
        return xr.Dataset(found, coords.assign_coords(own).coords)

    def _apply(self, given: Input) -> Any:
        if given.container is None:
            part = given.first
            return part._replace(
                data=self._cut(part, trajectory_coords(part.data, part.member), "")
            ).labelled()
        axis = member_coords(
            [part.data for part in given.parts.values()], list(given.parts), given.container is dict
        )
        found = {}
        for k, (label, part) in enumerate(given.parts.items()):
            if part.member is not None and part.data.sizes[part.member] > 1:
                given.ensemble()  # which refuses it
            cut = self._cut(part, axis.isel(trajectory=[k]), f" in trajectory {label!r}")
            for j, name in enumerate(cut.indexes["trajectory"]):
                found[name] = part._replace(data=cut.isel(trajectory=j)).labelled()
        return found

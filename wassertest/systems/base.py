"""Simulation of an ensemble, eager or lazy, with the same values under any chunking."""

import copy
import dataclasses
import math
import operator
import uuid
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from ..checks import check_integer, resolve_seed
from ..engine.workspace import Workspace, block_slices
from ..inputs.periods import ON_THE_LINE

Walkers = list[tuple[np.ndarray, np.random.Generator]]  # each trajectory's state and noise

_DIMS = ("trajectory", "time")
_MOST_SUBSTEPS = 10_000
_ON_THE_LINE = {ON_THE_LINE: "as in the paper; period= measures it on the circle"}
_PIECE = 2**16  # steps advanced at once, which bounds the memory for noise and burn-in


class System:
    """Base of the systems, which are frozen dataclasses of their parameters."""

    _default_burn_in: ClassVar[int] = 0
    _time_units: ClassVar[str] = "1"

    @property
    def _observables(self) -> dict[str, str]:
        """The names of the observables, and their units."""
        return {"x": "1"}

    def _substeps(self, pace: float) -> int:
        """Return the steps of the integration in one `dt`, which it needs about `pace` of."""
        if not pace <= _MOST_SUBSTEPS:
            raise ValueError(
                f"{self} needs {pace:.3g} steps of integration for each dt, and at most "
                f"{_MOST_SUBSTEPS:,} are taken. Lower dt, or choose milder parameters."
            )
        return math.ceil(pace)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        """Return an initial state."""
        raise NotImplementedError

    def _advance(self, state: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
        """Fill `out` (observable, step), and move `state` past those steps."""
        raise NotImplementedError

    def _begin(self, seed: int, rows: slice, burn_in: int) -> tuple[None, Walkers]:
        seeds = (np.random.SeedSequence(seed, spawn_key=(i,)) for i in range(rows.start, rows.stop))
        walkers = [(self._start(rng), rng) for rng in map(np.random.default_rng, seeds)]
        for done in range(0, burn_in, _PIECE):
            discarded = np.empty((len(self._observables), min(_PIECE, burn_in - done)))
            for state, rng in walkers:
                self._advance(state, rng, discarded)
        return None, walkers

    def _walk(self, n_steps: int, before: tuple[Any, Walkers]) -> tuple[np.ndarray, Walkers]:
        # A scheduler may run a task twice, so its input must stay as it is.
        walkers = [(state.copy(), copy.deepcopy(rng)) for state, rng in before[1]]
        out = np.empty((len(self._observables), len(walkers), n_steps))
        for row, (state, rng) in enumerate(walkers):
            for done in range(0, n_steps, _PIECE):
                piece = np.empty((len(out), min(_PIECE, n_steps - done)))
                self._advance(state, rng, piece)
                out[:, row, done : done + _PIECE] = piece
        if not np.isfinite(out[..., -1]).all():
            raise FloatingPointError(f"The integration of {self} blew up; lower dt.")
        return out, walkers

    def _lazy(self, seed: int, burn_in: int, chunks: Any) -> da.Array:
        """Return (observable, trajectory, time); each stretch of time continues the last."""
        token = uuid.uuid4().hex
        walk, name = f"walk-{token}", f"simulate-{token}"
        graph: dict[Any, Any] = {}
        for (i, t), (rows, steps) in block_slices(chunks).items():
            if t == 0:
                graph[walk, i, -1] = (partial(self._begin, seed, rows, burn_in),)
            graph[walk, i, t] = (partial(self._walk, steps.stop - steps.start), (walk, i, t - 1))
            graph[name, 0, i, t] = (operator.itemgetter(0), (walk, i, t))
        return da.Array(graph, name, ((len(self._observables),), *chunks), meta=np.empty((0, 0, 0)))

    def simulate(
        self,
        n_trajectories: int,
        n_steps: int,
        *,
        burn_in: int | None = None,
        random_state: Any = None,
        chunks: Any = None,
    ) -> xr.Dataset:
        """Simulate independent trajectories.

        Parameters
        ----------
        n_trajectories, n_steps : int
            The size of the result.
        burn_in : int, optional
            Steps that are run first and left out; by default the system's own choice.
        random_state : int, Generator or None
            Trajectory i depends on the seed and on i alone.
        chunks : int, tuple, dict or "auto", optional
            Makes the result lazy, in these dask chunks. The values are the same.

        Returns
        -------
        Dataset
            One ``(trajectory, time)`` variable for each observable.

        Raises
        ------
        ValueError
            If a size is no positive integer.
        FloatingPointError
            If the integration blows up.
        """
        m = check_integer("n_trajectories", n_trajectories, 1)
        shape = m, check_integer("n_steps", n_steps, 1)
        burn_in = check_integer("burn_in", self._default_burn_in if burn_in is None else burn_in, 0)
        seed, observables = resolve_seed(random_state), self._observables
        if chunks is None:
            rows = min(math.ceil(shape[0] / CPU_COUNT), max(2**20 // (n_steps + burn_in), 1))
            sizes = da.core.normalize_chunks((rows, -1), shape)
            values: Any = np.empty((len(observables), *shape))
            places = block_slices(sizes)

            def keep(index: tuple[int, ...], block: np.ndarray) -> None:
                values[:, *places[index[1:]]] = block

            with Workspace("auto") as workspace:
                workspace.stream(self._lazy(seed, burn_in, sizes), keep)
        else:
            if isinstance(chunks, Mapping):
                if not set(chunks) <= set(_DIMS):
                    raise ValueError(f"chunks may name only the dimensions {_DIMS}; got {chunks}.")
                chunks = tuple(chunks.get(dim, -1) for dim in _DIMS)
            elif isinstance(chunks, str):
                chunks = (chunks, -1)
            sizes = da.core.normalize_chunks(chunks, shape, 2**26 // len(observables), float)
            values = self._lazy(seed, burn_in, sizes)

        parameters = dataclasses.asdict(self)  # type: ignore[call-overload]
        attrs = {name: np.array(x) if isinstance(x, tuple) else x for name, x in parameters.items()}
        times = (burn_in + np.arange(n_steps)) * parameters.get("dt", 1)
        variables = {
            name: (_DIMS, values[k], {"units": units} | (_ON_THE_LINE if units == "rad" else {}))
            for k, (name, units) in enumerate(observables.items())
        }
        coords = {"trajectory": np.arange(m), "time": ("time", times, {"units": self._time_units})}
        attrs = {"system": type(self).__name__, **attrs, "burn_in": burn_in, "seed": str(seed)}
        return xr.Dataset(variables, coords, attrs)

"""Running dask graphs: the scheduler, the progress bar and the scratch files of one call."""

import contextlib
import itertools
import math
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.utils import parse_bytes
from tqdm.auto import tqdm

from . import scratch
from .memory import available_memory

Chunks = tuple[tuple[int, ...], ...]
Index = tuple[int, ...]

HELD_BYTES = 2**25  # more than this is not held in memory on its way between two chunkings

ABANDONED: set[str] = set()  # calls that failed or were interrupted; their tasks may stop early


def offsets(chunks: Sequence[int]) -> list[int]:
    """Return where each chunk starts, and where the last one ends."""
    return [0, *itertools.accumulate(chunks)]


def block_slices(chunks: Chunks) -> dict[Index, tuple[slice, ...]]:
    """Return the slices of each block."""
    axes = [[slice(*ends) for ends in itertools.pairwise(offsets(sizes))] for sizes in chunks]
    indices = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return dict(zip(indices, itertools.product(*axes), strict=True))


def _name(label: str) -> str:
    return f"{label}-{uuid.uuid4().hex}"  # not a hash, which would read all the data


def _from_blocks(blocks: dict[Index, Any], chunks: Chunks, dtype: Any, label: str) -> da.Array:
    name = _name(label)
    graph = {(name, *index): block for index, block in blocks.items()}
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _call(function: Callable[..., Any], block: Any, block_id: Index = ()) -> Any:
    return function(block, block_id)


def each_block(
    function: Callable[[Any, Index], Any],
    array: da.Array,
    label: str,
    chunks: Chunks | None = None,
    dtype: Any = None,
) -> da.Array:
    """Apply `function(block, index)`. Without `chunks`, it may return any object."""
    meta = np.empty((0,) * array.ndim, array.dtype if dtype is None else dtype)
    task, chunks = partial(_call, function), chunks or array.chunks
    return da.map_blocks(task, array, name=_name(label), chunks=chunks, meta=meta)


def _box(block: Any, _: Index) -> list[Any]:
    return [block]


def _entangled_bytes(array: da.Array, chunks: Chunks) -> int:
    """Return the size of the largest region that no boundary common to both chunkings cuts."""
    spans = (
        np.diff(sorted(set(offsets(old)) & set(offsets(new)))).max()
        for old, new in zip(array.chunks, chunks, strict=True)
    )
    return math.prod(map(int, spans)) * array.dtype.itemsize


def _in_a_workers_task() -> bool:
    worker = sys.modules.get("distributed.worker")
    return bool(worker and getattr(worker.thread_state, "execution_state", None))


def _holds_futures(arrays: Sequence[Any]) -> bool:
    lazy = [array for array in arrays if isinstance(array, da.Array)]
    return bool(lazy and sys.modules["distributed"].futures_of(lazy))


class Workspace(contextlib.ExitStack):
    """Uses the active `distributed.Client` if there is one, else dask's local scheduler.

    Within a worker's task it keeps to that thread: waiting there for other tasks would deadlock
    once all threads wait. Only if some of the `inputs` are on the cluster does it submit tasks, and
    it then gives up its thread's place.

    A `share` argument is the part of the whole call that a step makes up on the progress bar.
    """

    def __init__(self, progress: bool | str, inputs: Sequence[Any] = ()) -> None:
        super().__init__()
        self.client: Any = None
        self._scheduler = None
        if not _in_a_workers_task():
            owner = getattr(get_scheduler(), "__self__", None)
            self.client = owner if hasattr(owner, "gather") else None
        elif _holds_futures(inputs):
            self.client = self.enter_context(sys.modules["distributed"].worker_client())
        else:
            self._scheduler, progress = "sync", progress is True
        self.call = uuid.uuid4().hex
        self.push(lambda error, *_: ABANDONED.add(self.call) if error else None)
        self._scope: contextlib.ExitStack = self
        self._bar = None
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if progress is True or (progress == "auto" and watched):
            layout = "wassertest {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            delay = 0 if progress is True else 1
            bar = tqdm(total=1.0, bar_format=layout, delay=delay, leave=progress is True)
            self._bar = self.enter_context(bar)

    def advance(self, share: float) -> None:
        """Move the progress bar on."""
        if self._bar is not None:
            self._bar.update(min(share, 1 - self._bar.n))

    def persist(
        self,
        arrays: list[da.Array],
        share: float,
        receivers: dict[int, Callable[[Index, Any], None]] | None = None,
        keep: bool = True,
    ) -> list[da.Array]:
        """Compute `arrays` in one pass over their sources.

        Blocks stay where they were computed, but those of the arrays at the positions in
        `receivers` are also handed over, one by one, as they finish. Unless it is to `keep` them,
        a cluster then lets go of these.
        """
        by_name = {arrays[k].name: receive for k, receive in (receivers or {}).items()}

        if self.client is not None:
            from distributed import as_completed, futures_of

            arrays = self.client.persist(arrays)
            futures = futures_of(arrays)
            try:
                for future in as_completed(futures, loop=self.client.loop):
                    if future.key[0] in by_name:
                        by_name[future.key[0]](future.key[1:], future.result())
                        if not keep:
                            future.release()
                    elif future.status in ("error", "cancelled"):
                        future.result()
                    self.advance(share / len(futures))
            except BaseException:
                self.client.cancel(futures)
                raise
            return arrays

        def finished(key: Any, result: Any, graph: Any, state: dict[str, Any], _: Any) -> None:
            if isinstance(key, tuple) and key[0] in by_name:
                by_name[key[0]](key[1:], result)
            tasks = sum(len(state[part]) for part in ("ready", "waiting", "running", "finished"))
            self.advance(share / tasks)

        # Passed by hand: dask's registry of callbacks is shared between threads.
        callbacks = [*Callback.active, (None, None, None, finished, None)]
        return list(dask.persist(*arrays, callbacks=callbacks, scheduler=self._scheduler))

    def gather(self, array: da.Array, share: float) -> dict[Index, Any]:
        """Return the blocks of `array`, in order."""
        blocks: dict[Index, Any] = {}
        self.persist([array], share, {0: blocks.__setitem__})
        return dict(sorted(blocks.items()))

    def stream(self, array: da.Array, receive: Callable[[Index, Any], None]) -> None:
        """Hand over each block of `array` as it finishes, and keep none."""
        if self.client is not None:
            self.persist([array], 1.0, {0: receive}, keep=False)
            return
        boxed = each_block(_box, array, "box")
        self.persist([boxed], 1.0, {0: lambda index, box: receive(index, box.pop())})

    def rechunk(self, array: Any, chunks: Chunks) -> da.Array | None:
        """Rechunk lazily; return None where that would hold too much and `store` is needed."""
        if isinstance(array, np.ndarray):  # views, where `from_array` would copy
            views = {index: array[where] for index, where in block_slices(chunks).items()}
            return _from_blocks(views, chunks, array.dtype, "values")
        if _entangled_bytes(array, chunks) <= HELD_BYTES:
            return array.rechunk(chunks, method="tasks")
        if self.client is None:
            return None
        # A peer-to-peer shuffle needs the fewest tasks, but fills a buffer that cannot spill.
        buffer = parse_bytes(dask.config.get("distributed.p2p.comm.buffer"))
        workers = self.client.scheduler_info()["workers"].values()
        if all((worker["memory_limit"] or math.inf) >= 3 * buffer for worker in workers):
            return array.rechunk(chunks, method="p2p")
        return array.rechunk(chunks, threshold=32, block_size_limit=2**25, method="tasks")

    def store(
        self,
        arrays: list[tuple[da.Array, Chunks]],
        share: float,
        input_in_memory: bool = False,
        also: da.Array | None = None,
    ) -> tuple[list[da.Array], dict[Index, Any]]:
        """Compute arrays once and return them in new chunks, cheap to read again.

        They are kept on the cluster, in memory if small (or if the input is in
        memory too, and there is space), or else in scratch files. The blocks of `also` are
        computed in the same pass, and returned.
        """
        size = sum(array.nbytes for array, _ in arrays)
        in_memory = size <= HELD_BYTES or (input_in_memory and size < available_memory() / 3)
        work: list[da.Array] = []
        stored: list[da.Array] = []
        receivers: dict[int, Callable[[Index, Any], None]] = {}
        for array, chunks in arrays:
            if self.client is not None:
                work.append(self.rechunk(array, chunks))
                continue
            source: Any = {} if in_memory else self._scope.enter_context(scratch.new_folder())
            if in_memory:  # assembled with one copy, where dask's rechunk makes two
                receivers[len(work)] = source.__setitem__
                work.append(array)
            else:
                array = scratch.coarsen(array)
                work.append(each_block(partial(scratch.write, source, array.dtype), array, "write"))
            read = partial(scratch.read, source, list(map(offsets, array.chunks)), array.dtype)
            tasks = {k: (partial(read, where),) for k, where in block_slices(chunks).items()}
            stored.append(_from_blocks(tasks, chunks, array.dtype, "read"))
        extras: dict[Index, Any] = {}
        if also is not None:
            receivers[len(work)] = extras.__setitem__
            work.append(also)
        done = self.persist(work, share, receivers)
        return stored or done[: len(arrays)], dict(sorted(extras.items()))

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """Remove, on leaving, the scratch files that were made inside."""
        with contextlib.ExitStack() as self._scope:
            yield
        self._scope = self

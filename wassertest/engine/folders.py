"""Folders for scratch files. Those of a process that was killed are removed by a later call."""

import contextlib
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import uuid
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask

if sys.platform != "win32":
    import fcntl

_PREFIX = "wassertest-scratch-"
_OURS = f"{_PREFIX}{zlib.crc32(socket.gethostname().encode()):08x}-"
_STALE_SECONDS = 7 * 86400  # for other machines' folders, since their locks may not show here
_live: set[Path] = set()


def parent() -> Path:
    """Return the folder that scratch folders are made in."""
    return Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


def is_writable() -> bool:
    """Return whether scratch folders can be made."""
    return os.access(parent(), os.W_OK)


def remove(folder: Path) -> None:
    """Remove a folder of scratch files, even while tasks still write to it."""
    with contextlib.suppress(OSError):  # a task that outlives Ctrl-C then finds no folder
        folder = folder.rename(folder.with_name(f"{folder.name}-done"))
    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Yield whether the lock was had. The system lets go of it however the process ends."""
    with contextlib.ExitStack() as stack:
        had = False
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                had = True
        yield had


def _is_abandoned(folder: Path) -> bool:
    # No other folder's lock is tried: its maker may be about to take it, and would go without.
    if folder.name.startswith(_OURS):
        with _locked(folder) as free:
            if free:
                return True
    return time.time() - folder.stat().st_mtime > _STALE_SECONDS and folder not in _live


def sweep() -> None:
    """Remove the folders whose process is gone."""
    with contextlib.suppress(OSError), os.scandir(parent()) as entries:
        for entry in entries:
            if entry.name.startswith(_PREFIX) and entry.is_dir(follow_symlinks=False):
                with contextlib.suppress(OSError):
                    if _is_abandoned(Path(entry)):
                        shutil.rmtree(entry, ignore_errors=True)


def _end(number: int, _: Any) -> None:
    for path in list(_live):
        if path.is_file():
            path.unlink()
        remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextlib.contextmanager
def cleared_on_sigterm(path: Path) -> Iterator[None]:
    """Where SIGTERM would end the process at once, it still does, but removes `path` first."""
    main = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as stack:
        if main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _end))
        _live.add(path)
        stack.callback(_live.discard, path)
        yield


@contextlib.contextmanager
def _locked_folder() -> Iterator[Path]:
    parent().mkdir(parents=True, exist_ok=True)
    # It gets the name that a sweep looks for only once it is locked.
    new = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}new-", dir=parent())).absolute()
    folder, owner = new.with_name(_OURS + new.name.rpartition("-")[2]), os.getpid()
    with _locked(new):
        new.rename(folder)
        try:
            yield folder
        finally:
            if os.getpid() == owner:  # and no fork of it
                remove(folder)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new folder, and remove it afterwards."""
    with _locked_folder() as folder, cleared_on_sigterm(folder):
        yield folder


class _LastingFolder:
    """A new folder, which is removed when this object is collected or Python exits."""

    def __init__(self) -> None:
        stack = contextlib.ExitStack()
        self.path = stack.enter_context(_locked_folder())
        _live.add(self.path)
        stack.callback(_live.discard, self.path)
        weakref.finalize(self, stack.close)


# One for a process, since each lock takes a file descriptor.
_lasting: weakref.WeakValueDictionary[Any, _LastingFolder] = weakref.WeakValueDictionary()


def _remove_file(path: Path, owner: int, _: _LastingFolder) -> None:
    if os.getpid() == owner:
        path.unlink(missing_ok=True)


def lasting_file(user: object) -> Path:
    """Return the path for a new file, which is removed when its `user` is collected."""
    folder = _lasting.get(key := (os.getpid(), parent()))
    if folder is None or not folder.path.is_dir():
        folder = _lasting[key] = _LastingFolder()
    path = folder.path / f"{uuid.uuid4().hex}.bin"
    weakref.finalize(user, _remove_file, path, os.getpid(), folder)
    return path

"""Writing a file so that a failure leaves the previous one whole."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any


def check_target(path: str | os.PathLike[str], inputs: Iterable[Any]) -> Path:
    """Return the file that `path` names, if it may be written. It may not be in a store either."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write {path}: it is not a regular file. Name a file.")
    for source in map(Path, filter(os.path.exists, map(str, inputs))):
        if (target.exists() and target.samefile(source)) or source.resolve() in target.parents:
            raise ValueError(f"The output {path} is also an input; write it elsewhere.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], inputs: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole."""
    target = check_target(path, inputs)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno:
            raise OSError(error.errno, f"Cannot write it: {error.strerror}", str(path)) from error
        raise OSError(f"Cannot write {path}: {error}") from error
    finally:
        draft.unlink(missing_ok=True)

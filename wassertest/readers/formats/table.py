"""A text table that declares nothing: CSV and its like."""

from ...inputs.tables import to_runs
from ..source import FileRequest, Source, Sources
from ..text.parse import parse


def recognises(source: Source) -> bool:
    """Any file may be one."""
    return True


def read(source: Source, request: FileRequest) -> Sources:
    """Return its runs."""
    return to_runs(parse(source, request).columns, request, str(source.path))

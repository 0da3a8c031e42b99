"""Chains of CosmoMC and MontePython: a weight, -log likelihood, and what .paramnames lists."""

import re
from pathlib import Path

from ...inputs.tables import to_runs
from ...wording import as_text
from ..source import FileRequest, Source, Sources
from ..text.headings import names_and_units
from ..text.parse import parse


def list_of(path: Path) -> Path:
    """Return the list of names that belongs to a chain."""
    return path.with_name(re.sub(r"([._]\d+)?\.txt(\.\w+)?$", "", path.name) + ".paramnames")


def recognises(source: Source) -> bool:
    """By the list of names beside it."""
    return ".txt" in source.path.suffixes and list_of(source.path).is_file()


def read(source: Source, request: FileRequest) -> Sources:
    """Return the chain."""
    lines = as_text(list_of(source.path).read_bytes(), request.encoding).splitlines()
    listed = ["weight", "minuslogpost", *(x.split()[0].rstrip("*") for x in lines if x.strip())]

    def names(above: list[str], width: int, delimiter: str | None) -> list[tuple[str, str]]:
        if width == len(listed):
            return [(name, "") for name in listed]
        heading = names_and_units(above, width, delimiter)
        if heading[0][0] != "weight":
            raise ValueError(
                f"{source.path} has {width} columns, but {list_of(source.path)} stands for "
                f"{len(listed)}. Correct the list."
            )
        return heading

    return to_runs(parse(source, request, names).columns, request, str(source.path))

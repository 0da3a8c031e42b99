"""Rows with weights. A Metropolis chain is often stored as its distinct points and their counts."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..wording import VARIABLES, Phrase
from .columns import Column
from .reading import Reading
from .words import POSTERIOR, WEIGHT, word

_MOST_VALUES = 2**28


def repeat_rows(
    columns: list[Column], wanted: Sequence[Hashable], reading: Reading, where: str
) -> list[Column] | None:
    """Return the other columns with each row repeated by its weight; None if there are none.

    A column of that name is a plain variable if it is `wanted`, or one of Stan's parameters.
    """
    words = [word(column.name) for column in columns]
    named = [(k, match) for k, name in enumerate(words) if (match := WEIGHT.fullmatch(name))]
    if not named or len(columns) == 1:
        return None
    place, match = named[0]
    column, logarithms, values = columns[place], bool(match["log"]), columns[place].values
    of_stan = any(c.name == "lp__" for c in columns) and not str(column.name).startswith(".")
    if column.name in wanted or of_stan or values.dtype.kind not in "iuf" or not values.size:
        return None
    others = [other for other in columns if other is not column]
    if (values == values[0]).all():
        reading.leave_out("variable", column.name, "equal weights")
        return others
    sure = place == 0 or logarithms or any(map(POSTERIOR.fullmatch, words))
    whole = not logarithms and bool(((values == np.rint(values)) & (values >= 0)).all())
    if whole and (sure or (values.min() == 1 and not {"time", "date"} & set(words))):
        if (total := values.sum(dtype=float)) * len(others) > _MOST_VALUES:
            raise ValueError(
                f"{where}: the weights in {column.name!r} add up to {total:,.0f} rows, too many to "
                "repeat. Thin the chain."
            )
        text = f"rows were repeated by the whole numbers in {column.name!r}"
        doubt = f". If it is a plain variable, ask for it with {VARIABLES}"
        reading.note(text if sure else text + doubt, where, warn=not sure)
        rows = np.repeat(np.arange(values.size), values.astype(np.int64))
        return [other.take(rows) for other in others]
    if not logarithms and (values < 0).any():
        return None
    if sure:
        how = Phrase(
            f"preprocessing.Reweight({column.name!r}{', log=True' if logarithms else ''}); to open "
            "a file for that, list the column in variables= with the others",
            f"--{'log-' if logarithms else ''}weights {column.name}",
        )
        raise ValueError(
            f"{where}: the weights in {column.name!r} are not whole numbers. Resample by them with "
            f"{how}. If the column is a plain variable, ask for it with {VARIABLES}."
        )
    reading.warn(f"{column.name!r} is tested as a variable, and does not weight the rows", where)
    return None

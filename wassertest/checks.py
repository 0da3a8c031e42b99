"""Checks of arguments. scikit-learn's own let NaN and True pass for numbers."""

import inspect
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, TypeVar, dataclass_transform

import numpy as np

T = TypeVar("T")


def is_auto(value: object) -> bool:
    """Return whether `value` is "auto"; safe for arrays."""
    return isinstance(value, str) and value == "auto"


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not one of `choices`."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_integer(name: str, value: Any, least: int, otherwise: str = "") -> int:
    """Return `value` if it is a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        wanted = f"{otherwise}an integer of at least {least}"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return int(value)


def check_burn_in(value: Any) -> float:
    """Return a number of steps, or a share of each run, which is under 1."""
    if isinstance(value, float | np.floating) and 0 <= value < 1:
        return float(value) or 0
    return check_integer("burn_in", value, 0, "'auto', a share of each run under 1, or ")


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` if it is a finite number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f" between {low:g} and {high:g}" if high < math.inf else f" above {low:g}"
        span = span if low > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{span}; got {value!r}.")
    return float(value)


def check_numbers(name: str, values: Any) -> np.ndarray:
    """Return `values` if they are a sequence of finite real numbers."""
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a sequence of finite numbers; got {values!r}.")
    return array.astype(float)


def resolve_seed(random_state: Any) -> int:
    """Return an integer seed for an integer, a NumPy generator of either kind, or None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return check_integer("random_state", random_state, 0, "None, a NumPy Generator or ")


@dataclass_transform(eq_default=False)
def with_parameters(cls: type[T]) -> type[T]:
    """Give an estimator the `__init__` of a dataclass, which only stores the parameters.

    Those of a base that has this decorator follow its own, as keywords.
    """
    own, *of_bases = map(inspect.get_annotations, cls.__mro__)
    inherited = next((names for names in of_bases if "_" in names), {})
    cls.__annotations__ = own | {"_": KW_ONLY} | inherited
    dataclass(cls, eq=False, repr=False)  # type: ignore[call-overload]
    delattr(cls, "__dataclass_fields__")  # or dask would take it apart, and lose its fit
    return cls

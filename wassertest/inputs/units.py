"""Units, as UDUNITS reads them, and those that arrays carry with them."""

import contextlib
import locale
import math
import re
import threading
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

# Usual spellings that UDUNITS lacks, or takes for something else: "mb" for millibarns.
_RESPELT = {
    r"(?i)^(deg(rees?)?|°)[ _]?([CFK]|celsius|fahrenheit|kelvin)$": lambda x: (
        f"deg{x[3][0].upper()}"
    ),
    r"(?i)\bdegs?\b\.?": "degree",
    r"(?i)^degrees?[ _](north|east|south|west|true)$": "degree",
    r"(?i)^(rad|psu)\b": lambda x: x[0].lower(),
    r"^/": "1/",
    r"(?i)\bang\b|ångström": "angstrom",
    r"^mb$": "mbar",
    r"^k$": "K",
    r"(?i)^(-|dimensionless|unitless|fraction)$": "1",
    r"\s*\*\*\s*|\^\{(.*?)\}": lambda x: f"^{x[1] or ''}",
    r"/([^\W\d]+\d)([^\W\d]+)$": r"/\1/\2",  # as in kg/m2s
    "\N{MINUS SIGN}": "-",
}
_LOCALE_LOCK = threading.Lock()


@contextlib.contextmanager
def _in_c_locale() -> Iterator[None]:
    """Set it here: cf-units restores a locale by an alias, which for C.UTF-8 may not exist."""
    with _LOCALE_LOCK:
        previous = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, previous)


@_in_c_locale()
def _definition(units: str) -> str | None:
    """Return a unit as a factor and powers of the base units; None if UDUNITS cannot read it."""
    import cf_units  # it writes a temporary file as it loads, so only data with units need that

    with contextlib.suppress(ValueError), cf_units.suppress_errors():
        exact = cf_units.Unit(units).definition
        return re.sub(r"\d+\.\d{12,}", lambda x: f"{float(x[0]):.12g}", exact).removeprefix("1 ")
    return None


@lru_cache
def canonical_units(units: str) -> str:
    """Return the same text for all spellings of one unit; "" for none."""
    text = unicodedata.normalize("NFKC", units).strip()
    if not text:
        return ""
    for pattern, spelling in _RESPELT.items():
        text = re.sub(pattern, spelling, text)  # type: ignore[call-overload]
    # A word that it does not know, as in gC m-2, is set aside, so that the rest is still read.
    words = re.findall(r"(?<![\w.])(?!per\b)[^\W\d]+", text)
    foreign = [word for word in words if _definition(word) is None]
    known = re.sub(r"[^\W\d]+", lambda x: "count" if x[0] in foreign else x[0], text)
    return " ".join([*foreign, _definition(known) or text])


def seconds_in(units: str) -> float | None:
    """Return the length of a unit of time up to a day. Months and years have no one length."""
    match = re.fullmatch(r"(?:(\S+) )?s", canonical_units(units))
    return seconds if match and (seconds := float(match[1] or 1)) <= 86400 else None


def units_of(variable: Any) -> str:
    """Return those that a variable states; "" for none."""
    return str(variable.attrs.get("units", ""))


def turn_in(units: str) -> float:
    """Return a full turn in degrees or in radians; 0 for any other unit."""
    if not units:
        return 0.0
    return {canonical_units("degree"): 360.0, "rad": math.tau}.get(canonical_units(units), 0.0)


def check_same_units(units: dict[Any, str], what: str) -> str:
    """Return the units that all owners state, or refuse a mixture."""
    stated = {canonical_units(str(u)): (owner, u) for owner, u in reversed(units.items()) if u}
    if len(stated) > 1:
        listing = " and ".join(f"{u!r} in {owner}" for owner, u in stated.values())
        raise ValueError(f"{what} has different units: {listing}. Convert them to one unit first.")
    return next((u for _, u in stated.values()), "")


def split_quantity(values: Any) -> tuple[Any, dict[str, str]]:
    """Return the bare array in a quantity of pint, Astropy or unyt, and its units as attributes."""
    for bare, units in (("magnitude", "units"), ("value", "unit"), ("value", "units")):
        if hasattr(values, bare) and hasattr(values, units):
            return getattr(values, bare), {"units": str(getattr(values, units))}
    return values, {}

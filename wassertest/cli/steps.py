"""The transformers that the command line's flags ask for."""

from typing import Any

from ..preprocessing import Anomalies, Seasons, Segments, Slices


def transformers(options: dict[str, Any], params: dict[str, Any]) -> list[Any]:
    """Return them in order. They take from the test's `params` what is theirs."""
    dims = {name: params[name] for name in ("trajectory_dim", "time_dim")}
    found: list[Any] = []
    if options["anomalies"] or options["cycle"] != "auto" or options["trend"] is not None:
        trend = not options["segments"] if options["trend"] is None else options["trend"]
        found.append(Anomalies(options["cycle"], trend, period=params["period"], **dims))
    if options["seasons"]:
        found.append(Seasons(options["seasons"], **dims))
    if options["slices"] or options["lags"] or options["directions"]:
        own: Any = options["directions"] or "auto", options["lags"], params["random_state"]
        found.append(Slices(*own, period=params.pop("period"), **dims))
    if options["segments"]:
        found.append(Segments(options["segments"], burn_in=params.pop("burn_in"), **dims))
    return found

"""The transformers that the command line's flags ask for."""

from typing import Any

from ..preprocessing import Anomalies, Reweight, Seasons, Segments, Slices


def transformers(options: dict[str, Any], params: dict[str, Any]) -> list[Any]:
    """Return them in order. They take from the test's `params` what is theirs."""
    steps: list[Any] = []
    if options["weights"] and options["log_weights"]:
        raise ValueError("Give --weights or --log-weights, not both.")
    if options["kt"] is not None and not options["log_weights"]:
        raise ValueError("--kt needs --log-weights.")
    if weights := options["weights"] or options["log_weights"]:
        log, kt = bool(options["log_weights"]), options["kt"]
        steps.append(Reweight(weights, log=log, kt=kt, random_state=params["random_state"]))
    if options["anomalies"] or options["cycle"] != "auto" or options["trend"] is not None:
        trend = not options["segments"] if options["trend"] is None else options["trend"]
        steps.append(Anomalies(options["cycle"], trend, period=params["period"]))
    if options["seasons"]:
        steps.append(Seasons(options["seasons"]))
    if options["slices"] or options["lags"] or options["directions"]:
        number, lags = options["directions"] or "auto", options["lags"] or ()
        steps.append(Slices(number, lags, params["random_state"], period=params.pop("period")))
    if options["segments"]:
        cut: Any = {"by" if options["segments"] == "year" else "n": options["segments"]}
        steps.append(Segments(**cut, burn_in=params.pop("burn_in"), period=params.get("period")))
    return steps

"""The state of files of earlier format versions, in the form of today's."""

import numpy as np

from ..numerics.laws.scales import Scales

LATER_PARAMETERS = frozenset({"cell_weights"})  # an older file gets their defaults


def from_version_1(state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Version 1 had one law for all samples, on one grid, and kept nothing of the forcing."""
    if "law" not in state:
        return state
    # Its one-sample law was kept only after the mixing.
    state = {"single_law": state["law"], "mixing_dof": np.full(len(state["law"]), np.inf)} | state
    alike = Scales.alike(np.ones(state["errors"].shape[:2]), state["mixing_dof"][:, None])
    return state | alike._asdict() | {"data_grid": state["grid"], "data_weights": state["weights"]}

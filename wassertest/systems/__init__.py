"""Processes to try the tests on. Each has ``simulate``, which returns a Dataset."""

from .arma import ARMA, arma53, ma3
from .double_pendulum import DoublePendulum
from .double_well import DoubleWell
from .lorenz import Lorenz63, Lorenz96

__all__ = ["ARMA", "DoublePendulum", "DoubleWell", "Lorenz63", "Lorenz96", "arma53", "ma3"]

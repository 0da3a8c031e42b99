"""Figures of a fitted test. Imported only when one is asked for."""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ImportError("Plots need matplotlib, the extra 'plot': pip install matplotlib")

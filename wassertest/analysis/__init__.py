"""The method, for a block of cells. `steps.analyse` tells it in order."""

"""The method, for a block of cells. `method.analyse` tells it in order."""

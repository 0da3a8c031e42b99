"""Any accepted input to one checked form, and the work on it, cell by cell, on dask."""

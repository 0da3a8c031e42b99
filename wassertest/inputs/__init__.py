"""Any accepted object to one checked ensemble."""

"""W1 between samples, and to a distribution."""

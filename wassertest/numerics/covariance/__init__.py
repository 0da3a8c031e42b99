"""The long-run covariance of the indicators."""

"""An assertion for the test suites of samplers and simulators. It needs no test framework."""

from .assertion import assert_same_distribution

__all__ = ["assert_same_distribution"]

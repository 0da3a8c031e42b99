"""Signs that a cell breaks the assumptions of the tests."""

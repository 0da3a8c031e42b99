"""Parsing text tables, whatever wrote them."""

"""Cells, tasks, scratch files and progress. It knows no statistics."""

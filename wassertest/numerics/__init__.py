"""Functions of plain arrays. Most take a leading axis of cells, and treat each by itself."""

"""Reading ensembles from files; saving and loading results."""

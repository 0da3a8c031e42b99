"""What a fit found, and its summary, plots and saved form."""

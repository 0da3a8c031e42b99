"""The public estimators: parameters in, labelled results out."""

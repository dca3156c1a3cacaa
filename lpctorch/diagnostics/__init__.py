"""Judging data: what cannot be fitted, what would rule a fit, and new rows unlike the fitted."""

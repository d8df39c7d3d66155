"""The target for a statsmodels model or result."""

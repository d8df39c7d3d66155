"""The meta-estimators. Each picks a scheme and a target, and exposes the result."""

"""The meta-estimators. Each picks a scheme and a target, and exposes the result.

This package is internal: import public names from `skboot` and its listed modules.
"""

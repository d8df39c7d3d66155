"""Tables and plots. They read results, and compute no statistics.

This package is internal: import public names from `skboot` and its listed modules.
"""

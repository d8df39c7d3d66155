"""Inference from an estimate and its replicates. It knows neither data nor models.

This package is internal: import public names from `skboot` and its listed modules.
"""

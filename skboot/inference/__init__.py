"""Inference from an estimate and its replicates. It knows neither data nor models."""

"""The target for a scikit-learn estimator, pipeline or search."""

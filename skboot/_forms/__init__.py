"""What a target is mathematically, where that is known.

A target describes itself by a form. Kernels and standard error formulas read the
form, and so need to know nothing of scikit-learn or statsmodels.
"""

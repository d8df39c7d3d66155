"""The target for a statsmodels model or result.

Such a model brings its own data. `_input` takes them out as a `Data`, whose X is the design
matrix. For each resample, `_builder` makes a model of the same kind and settings, and
`_terms` fits it and reads its terms, unless `_form` lets a kernel do that. `_target` joins
them. `_covariance` keeps a robust covariance's clusters in step with the rows,
`_separation` checks models of several classes, and `_results` copies results. statsmodels
is optional, so its classes are recognized by their names.
"""

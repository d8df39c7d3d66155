"""The target for a scikit-learn estimator, pipeline or search.

`_target` holds `ModelTarget`, which joins the other modules. They do four jobs:

- Refitting a resample as the data were fitted: `_refit`, with `_input`, `_weights`,
  `_folds`, `_provenance`, `_levels` and `_likeness`.
- Reading terms that mean the same in every fit: `_terms`, with `_parameters`, `_columns`,
  `_components`, `_anonymous`, `_units` and `_scalers`.
- Finding terms that the rows hardly determine: `_penalized`, `_separation`, `_support`.
- Describing a model or a metric: `_structure`, `_linear`, `_responses`, `_metrics`, and
  `algebra`, which gives kernels the model's form.
"""

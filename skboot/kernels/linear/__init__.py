"""The kernels of linear and generalized linear models.

`_model` joins the parts. `_sample` reduces resamples to sums. `_least_squares`, `_lasso`
and `_newton` solve for their coefficients, and `_tuning` and `_leave_one_out` repeat a
choice of penalty.
`_stopping` allows for where the model's own solver stops, and `_lost` finds the terms that
a resample cannot estimate.

The notation is that of `LinearForm`. Z, of shape (n, q), is a basis of the fixed features
that is orthonormal under the rows' weights w, and a resample holds row i N_i times. A batch
has b resamples, and each output has `width` coefficients, with any intercept first.
"""

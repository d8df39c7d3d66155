"""The kernels of linear and generalized linear models. `_model` joins the parts.

The notation is that of `LinearForm`: Z, of shape (n, q), is an orthonormal basis of the
fixed features, and a resample holds row i N_i times.
"""

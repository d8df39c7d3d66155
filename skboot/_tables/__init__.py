"""Tables that do not fit in memory: a dask DataFrame or a polars LazyFrame.

One pass reduces the table to the moments of its buckets (`reduction.py`), under the
engine's own scheduling (`engines.py`). A few weighted rows for each bucket, with just those
moments, then stand in for the table (`stand_ins.py`). Whatever depends on the moments alone
is the same for them, on the data and on any resample of buckets. So they are fitted and
resampled as ordinary data are, with the buckets as clusters.

This package is internal: import public names from `skboot` and its listed modules.
"""

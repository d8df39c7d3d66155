"""Preprocessing as algebra: a resample's design is fixed features times a small matrix.

A scaled column is (x - mean) / sd, and an imputed one is x, with zeros in its gaps, plus a
fill value times an indicator. The features x, 1 and the indicator belong to the rows, and
are the same in every resample. Only their multipliers are learned from the resample, and
those follow from its counts. So, with F of shape (n, m) and M* of shape (1 + m, p)::

    design* = [1, F] M*

A step is written once, as arithmetic on `Column` objects. `Preprocessing` then evaluates
all the multipliers for a whole batch of resamples.
"""

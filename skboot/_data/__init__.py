"""The user's side of a fit: arguments, containers, numbers and named results.

Users pass arrays, lists, sparse matrices and data frames of several libraries, and their
functions return as many kinds of result. This folder reads them for the rest of the
package, which knows rows by their positions and results as vectors of terms.

- `arguments` checks the arguments of `fit`, and gathers them as a `Data` (`dataset`).
  `clusters`, `survey` and `covariates` read the arguments of particular designs.
- `containers`, `originals`, `columns` and `tables` slice and refill the containers, and
  `fingerprints` lets a result recognize its data.
- `numbers`, `labels` and `times` read numbers, classes and the order of time, and
  `codes` sorts and compares the integers that stand for labels.
- `terms` and `keys` turn a function's result into named terms, and `ranges` holds the
  values that a term can have.
- `rarity` and `strata` find features of the data that make resampling unreliable.
"""

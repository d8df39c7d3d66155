"""Training on a resample, and testing on the rows that it left out."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._checks import Array, check_integer
from .._data.arguments import make_data
from .._resamples.batch import RowBatch
from .._resamples.seeds import Stream, check_seed, generator
from ..schemes._independent import IndependentPlan


def out_of_bag(rows: Array, n: int) -> Array:
    return np.flatnonzero(np.bincount(rows, minlength=n) == 0)


class OutOfBag(BaseCrossValidator):
    """A splitter that trains on a bootstrap resample and tests on the other rows.

    With ``groups``, whole clusters are drawn. A resample that leaves nothing out is
    drawn again. Training rows repeat, so a model that cross-validates inside itself
    would leak; `BootstrapScore` prevents that.

    Parameters
    ----------
    n_splits : int, default=100
    stratify : bool, default=False
        Keep the number of training rows (or clusters) of each class of y.
    random_state : int, Generator or RandomState, default=None

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from skboot.model_selection import OutOfBag
    >>> cv = OutOfBag(20, stratify=True, random_state=0)
    >>> cross_val_score(GaussianNB(), *load_iris(return_X_y=True), cv=cv).shape
    (20,)
    """

    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(
        self, n_splits: int = 100, *, stratify: bool = False, random_state: Any = None
    ) -> None:
        self.n_splits = n_splits
        self.stratify = stratify
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return `n_splits`."""
        return check_integer("n_splits", self.n_splits, 1)

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the training rows, with repeats, and of the test rows."""
        if self.stratify and y is None:
            raise ValueError("stratify=True needs the classes. Pass y.")
        data = make_data(X, y, groups=groups, strata=y if self.stratify else None)
        plan, wanted = IndependentPlan(data), self.get_n_splits()
        rng = generator(check_seed(self.random_state), Stream.RESAMPLES)
        while wanted:
            batch = plan.draw(0, 1, rng)
            assert isinstance(batch, RowBatch)
            train = batch.rows(0)
            if len(test := out_of_bag(train, data.n)):
                wanted -= 1
                yield train, test

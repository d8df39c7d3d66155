"""Keeping copies of one row, or of one cluster, on one side of every inner split."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.model_selection import (
    KFold,
    PredefinedSplit,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._checks import Array
from ..._data.containers import n_rows, take_rows
from ..._data.dataset import Data
from ..._data.numbers import generic_vector
from ._structure import nested

Split = tuple[Array, Array]


def splits_inside(model: Any) -> bool:
    """Whether the model has a `cv` that a splitter of ours can replace."""
    if "cv" not in vars(model) or isinstance(model.cv, str):
        return False
    version = tuple(int(part) for part in sklearn.__version__.split(".")[:2])
    return not isinstance(model, TargetEncoder) or version >= (1, 9)


def takes_groups(cv: Any) -> bool:
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def unprotected(model: Any, data: Data) -> list[str]:
    """The settings with which a model holds rows out in a way that we cannot steer."""
    found = []
    for part in nested(model):
        name, settings = type(part).__name__, vars(part)
        stopping = settings.get("early_stopping")
        if stopping is True or (stopping == "auto" and data.n > 10_000):
            found.append(f"early stopping in {name}")
        elif "early_stopping" not in settings and "validation_fraction" in settings:
            if settings.get("n_iter_no_change") is not None:
                found.append(f"early stopping in {name}")
        elif settings.get("oob_score"):
            found.append(f"oob_score in {name}")
        elif "cv" in settings and not isinstance(part.cv, str):
            below = [p for p in nested(part.get_params(deep=False)) if "cv" in vars(p)]
            if not splits_inside(part):
                found.append(f"cross-fitting in {name}")
            elif below and data.groups is not None:
                found.append(f"clusters in the cross-validation nested in {name}")
    return found


def protect(model: Any, data: Data) -> None:
    """Make an unfitted model's cross-validation aware of the resample's copies."""
    if isinstance(model, RidgeCV | RidgeClassifierCV) and model.cv is None:
        if data.origin is None and type(model) in _LEAVE_COPIES_OUT:
            model.__class__ = _LEAVE_COPIES_OUT[type(model)]
            return
        model.cv = 10
        model.scoring = model.scoring or (
            "neg_mean_squared_error" if isinstance(model, RidgeCV) else None
        )
    cv = model.cv
    if isinstance(model, TargetEncoder) and isinstance(cv, int) and model.shuffle:
        cv = KFold(cv, shuffle=True, random_state=0)
    classifier = is_classifier(model) or (
        hasattr(getattr(model, "estimator", None), "fit") and is_classifier(model.estimator)
    )
    source = np.arange(data.n) if data.source is None else data.source
    model.cv = CopiesTogether(cv, classifier, source, data.origin)


@dataclass(eq=False)
class CopiesTogether:
    """Splits the distinct rows or clusters as `cv` would; copies follow them."""

    cv: Any
    classifier: bool
    source: Array
    origin: Array | None

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        if X is None:
            X = self.source
        return sum(1 for _ in self.split(X, y))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        cv = check_cv(self.cv, y, classifier=self.classifier)
        source, origin = self.source, self.origin
        if n_rows(X) != len(source):
            # An outer split has taken rows away, so copies are known by their values.
            source, origin = _row_identities(X, y), None
        elif isinstance(cv, PredefinedSplit) or isinstance(self.cv, list | tuple):
            for train, test in cv.split():
                yield _members(source, train), _members(source, test)
            return
        unit = source if origin is None else origin
        units, first = np.unique(unit, return_index=True)
        if origin is not None and hasattr(cv, "n_splits") and cv.n_splits > len(units):
            cv = copy(cv)
            cv.n_splits = len(units)
        if origin is not None and isinstance(cv, StratifiedKFold):
            seed = cv.random_state if cv.shuffle else None
            cv = StratifiedGroupKFold(cv.n_splits, shuffle=cv.shuffle, random_state=seed)
        if takes_groups(cv):
            yield from cv.split(X, y, unit)
            return
        for train, test in cv.split(first, take_rows(y, first)):
            yield _members(unit, units[train]), _members(unit, units[test])


def _members(unit: Array, chosen: Array) -> Array:
    return np.flatnonzero(np.isin(unit, chosen))


def _row_identities(X: Any, y: Any) -> Array:
    """One code for each distinct row."""
    if sparse.issparse(X):
        X = X.tocsr() @ generic_vector(2 * X.shape[1]).reshape(-1, 2)
    columns = []
    for table in (X,) if y is None else (X, y):
        if not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(np.asarray(table).reshape(n_rows(X), -1))
        columns.append(pd.util.hash_pandas_object(table, index=False).to_numpy())
    return pd.factorize(columns[0] * np.uint64(31) + columns[-1])[0]


def _distinct(X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Array]:
    """Copies merged into one row of their total weight, which is left out as one."""
    codes = _row_identities(X, y)
    first = np.unique(codes, return_index=True)[1]
    X = X.tocsr() if sparse.issparse(X) else X
    return take_rows(X, first), take_rows(y, first), np.bincount(codes, sample_weight)


class _RidgeCV(RidgeCV):
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Any:
        return super().fit(*_distinct(X, y, sample_weight), **params)


class _RidgeClassifierCV(RidgeClassifierCV):
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Any:
        return super().fit(*_distinct(X, y, sample_weight), **params)


_LEAVE_COPIES_OUT = {RidgeCV: _RidgeCV, RidgeClassifierCV: _RidgeClassifierCV}

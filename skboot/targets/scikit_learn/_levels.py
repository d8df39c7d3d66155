"""Keeping an encoder's codes, baseline and rare levels as they are on all the data."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder


@dataclass(frozen=True, eq=False)
class _FullFit:
    """Stands in the `categories` parameter, so that clones of the encoder keep it."""

    encoder: Any

    def __deepcopy__(self, memo: object) -> Self:
        return self


def keep_levels(blank: Any, fitted: Any) -> None:
    """Tie an unfitted encoder to its fit to all the data. Any other step is left alone."""
    if type(blank) in _KEEPING:
        blank.__class__, blank.categories = _KEEPING[type(blank)], _FullFit(fitted)
    elif isinstance(blank, OneHotEncoder | OrdinalEncoder):
        blank.categories = list(fitted.categories_)


class _KeepsLevels:
    """Becomes the plain encoder again as it is fitted."""

    def fit(self: Any, X: Any, y: Any = None) -> Any:
        if not isinstance(self.categories, _FullFit):  # A search has set them.
            return super().fit(X, y)  # type: ignore[misc]
        full = self.categories.encoder
        self.__class__, self.categories = type(full), full.categories
        found = OrdinalEncoder().fit(X)
        if not np.array_equal(_inputs(found), _inputs(full)):  # A selector came first.
            return self.fit(X, y)
        # A level that the data lack was made by an earlier step, as an imputed mean is.
        # That column's levels change with the resample, so it is encoded afresh.
        fresh = [
            isinstance(full.categories, str) and not _index(own).isin(_index(known)).all()
            for own, known in zip(found.categories_, full.categories_)
        ]
        if not any(fresh) and _settings(self) == _settings(full):
            learned = {k: v for k, v in vars(full).items() if k not in vars(self)}
            vars(self).update(deepcopy(learned))
            return self
        levels = zip(fresh, found.categories_, full.categories_)
        self.categories = [own if new else known for new, own, known in levels]
        return self.fit(X, y)


def _index(levels: Any) -> pd.Index:
    return pd.Index(levels, dtype=object)


def _inputs(encoder: Any) -> Any:
    return getattr(encoder, "feature_names_in_", np.arange(encoder.n_features_in_))


def _settings(encoder: Any) -> str:
    """As text, since they can hold arrays and NaN."""
    return repr({k: v for k, v in encoder.get_params().items() if k != "categories"})


class _OneHotEncoder(_KeepsLevels, OneHotEncoder):
    pass


class _OrdinalEncoder(_KeepsLevels, OrdinalEncoder):
    pass


_KEEPING = {OneHotEncoder: _OneHotEncoder, OrdinalEncoder: _OrdinalEncoder}

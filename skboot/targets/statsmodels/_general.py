"""Any other statsmodels model whose rows can be resampled, such as `IV2SLS`.

Nothing is assumed of such a model but that its constructor takes the responses and a
design. It is accepted on two trials. A refit of all the rows must reproduce its `params`,
and so must a refit of the shuffled rows. The second fails if the order of the rows matters,
or if something with a value for each row has stayed behind.

Where its parameters lie is found by trial too: refits get marked names for the design's
columns, and the model names its parameters after those.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._data.dataset import Data
from ..._forms.design import Design
from ..._process import quietly
from ..._resamples.computable import NoEstimate
from ..._resamples.seeds import FIXED_SEED, generator
from .._base import Target
from .._thin import thin_columns
from ._builder import flat_params, term_names
from ._input import SERIES, model_of
from ._target import StatsmodelsTarget
from ._terms import Refit

UNSTORED = {
    "p": (2, 1),
    "pzero": (2, 1),
    "dist": ("poisson", "negbin"),
    "zerodist": ("poisson", "negbin"),
}
"""Settings that statsmodels' count models take but do not keep, and their usual values."""
SAME_LIKELIHOOD = 1e-9
"""The share by which a rebuilt model's log likelihood may differ, through rounding."""


def _mark(column: int) -> str:
    """A name for a column of the design that no other parameter's name ends with."""
    return f"<column {column}>"


def _marked(names: list[str], n_columns: int) -> list[str]:
    """A refit's names of its parameters, each ending with its column's mark if it has one.

    A model that is made of others, as a hurdle model is, drops the marks. It has a run of
    parameters for each part, with statsmodels' own names: "const", "x1", "x2" and so on.
    """
    if any(name.endswith(_mark(0)) for name in names):
        return names
    numbered = [j for j, name in enumerate(names) if re.search(r"(const|x\d+)$", name)]
    if len(numbered) % n_columns:
        return names
    marks = {j: _mark(count % n_columns) for count, j in enumerate(numbered)}
    return [name + marks.get(j, "") for j, name in enumerate(names)]


class GeneralTarget(StatsmodelsTarget):
    """A model with no kernel and no check for separation. A refit must converge."""

    def __init__(self, estimator: Any, statistic: Any, data: Data, seed: int) -> None:
        self.marked: list[str] = []
        """The parameters' names in a refit of all the columns, if it names them all."""
        self.start: Array | None = None
        try:
            super().__init__(estimator, statistic, data, seed)
        except (AttributeError, IndexError) as error:
            if statistic is not None:  # The fault may be that function's.
                raise
            raise self._cannot_rebuild(type(model_of(estimator)).__name__) from error
        shuffled = data.take(generator(FIXED_SEED).permutation(data.n))
        try:
            with quietly():
                params = self.fit(shuffled, seed).params
            self._check_reproduces(params, flat_params(self.fitted))
        except Exception as error:
            raise ValueError(
                f"This {self.label} gives other parameters when its rows are shuffled. "
                "Either it holds something for each row that cannot be resampled, or their "
                f"order matters. {SERIES}"
            ) from error

    @staticmethod
    def _cannot_rebuild(label: str) -> ValueError:
        return ValueError(f"This {label} cannot be rebuilt from its design. {SERIES}")

    def _adopt(self, model: Any) -> None:
        """Note the full fit's parameters and names, and find any settings that it lost."""
        self.start, self.own_names = flat_params(self.fitted), term_names(self.fitted)
        self.is_labelled = isinstance(self.fitted.params, pd.Series | pd.DataFrame)
        self.family, self.unreachable = None, (False, False)
        taken = inspect.signature(type(model)).parameters
        lost = [n for n in UNSTORED if n in taken and n not in self.build.settings]
        if not lost:
            return
        settings, right = self.build.settings, self.fitted.model.loglike(self.start)
        for values in product(*(UNSTORED[name] for name in lost)):
            self.build.settings = settings | dict(zip(lost, values))
            with suppress(Exception), quietly():
                found = self.build(self.data, self.data.X).loglike(self.start)
                if np.isclose(found, right, rtol=SAME_LIKELIHOOD, atol=0):
                    return
        self.build.settings = settings

    def fit(self, data: Data, seed: int) -> Refit:
        """The fit to a resample, without any columns that are redundant in it."""
        design, columns = Design(data.X, None, False), np.arange(data.X.shape[1])
        reduced = {name: _independent(values) for name, values in data.row_params.items()}
        if design.deficient:
            if self.statistic is not None or not self.marked:
                raise NoEstimate("A column is constant or collinear.")
            columns = design.independent_columns()
        X = pd.DataFrame(data.X[:, columns], columns=[*map(_mark, columns)])
        _check_identified(X.to_numpy(), reduced)
        plain = self.statistic is not None and not self.is_labelled
        exog = X.to_numpy() if plain else X
        kept = ~self._of_columns(~np.isin(np.arange(data.X.shape[1]), columns))
        try:
            model = self.build(replace(data, row_params=reduced), exog)
            result = self._converged(model, kept)
        except (TypeError, ValueError, np.linalg.LinAlgError) as error:
            if data is not self.data or isinstance(error, NoEstimate):
                raise
            raise self._cannot_rebuild(self.label) from error
        found = flat_params(result)
        if len(found) != kept.sum() and data is self.data:
            raise self._cannot_rebuild(self.label)
        if len(found) != kept.sum():
            raise NoEstimate("A column of another of the model's designs is collinear.")
        if data is self.data and not plain and len(term_names(result)) == len(found):
            self.marked = _marked(term_names(result), len(columns))
        if self.statistic is not None and self.is_labelled:
            result.model.data.xnames = result.model.data.param_names = list(self.own_names)
        coefficients = np.zeros(len(kept))
        coefficients[kept] = found
        lost = self._of_columns(design.null_direction != 0)
        return Refit(result, np.where(lost, np.nan, coefficients), coefficients)

    def _of_columns(self, columns: Array) -> Array:
        """A mask of the parameters that belong to the design's columns in this mask."""
        assert self.start is not None
        marks = tuple(map(_mark, np.flatnonzero(columns).tolist()))
        names = self.marked or [""] * len(self.start)
        return np.array([name.endswith(marks) for name in names])

    def _converged(self, model: Any, kept: Array) -> Any:
        """The model's result. If it does not converge, it tries from the full fit's."""
        assert self.start is not None
        with quietly():
            result = model.fit(**self.options)
        if not self.build.has_converged(result):
            with suppress(Exception), quietly():
                result = model.fit(**self.options | {"start_params": self.start[kept]})
        self._check_converged(result)
        return result

    def form(self, fixed_design: bool = False) -> None:
        return None

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        return Target.response_sampler(self, data)

    def dependence(self) -> None:
        return None

    def _thin_params(self) -> Array:
        return self._of_columns(thin_columns(self.data.X, self.data.groups, None)[1:])


def _independent(values: Array) -> Array:
    """A matrix with a row for each row, such as instruments, without redundant columns."""
    if values.ndim != 2 or values.dtype.kind not in "fiub":
        return values
    design = Design(values.astype(float), None, False)
    has_redundant = design.deficient and design.rank > 0
    return values[:, design.independent_columns()] if has_redundant else values


def _check_identified(X: Array, row_params: dict[str, Array]) -> None:
    """Raise if there are instruments, but they do not move every column of the design."""
    if (instrument := row_params.get("instrument")) is None:
        return
    basis = np.linalg.qr(instrument.reshape(len(X), -1))[0]
    if Design(basis @ (basis.T @ X), None, False).deficient:
        raise NoEstimate("Too few of the instruments vary to identify the coefficients.")

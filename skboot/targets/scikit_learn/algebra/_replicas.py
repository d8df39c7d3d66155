"""A fitted model for each resample, filled in from a kernel's result with no refit.

A user's statistic needs a whole model, but a kernel gives only arrays. A *replica* is a
copy of the full fit that holds one resample's coefficients, its steps' statistics and its
chosen penalty. Whatever else the full fit learned, such as `n_iter_`, would be wrong for
the resample. Any use of that raises `StaleAttribute`, and the resample is then refitted.

`Description.form` makes the `Replicas`, which `ModelTerms` and `UnscaledTerms` read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeCV

from ...._checks import Array
from ...._data.dataset import Data
from ...._forms.model import Fits, coefficient_terms
from .._units import OriginalUnits
from ._objectives import GLMS, PATHS

_SAME_IN_EVERY_FIT = {
    "n_features_in_", "feature_names_in_", "classes_", "indicator_", "features_",
    "transformers_", "output_indices_", "sparse_output_", "categories_", "drop_idx_",
    "n_output_features_", "best_estimator_", "estimator_", "multimetric_", "scorer_",
}  # fmt: skip
"""The fitted attributes that a replica keeps from the full fit."""


class StaleAttribute(BaseException):
    """A statistic has used a fitted attribute that a replica lacks.

    It is no `Exception`, so that a statistic's own ``except`` cannot hide it.
    """


class _Withheld:
    """Stands in for a fitted attribute that no kernel computes. Any use of it raises."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise StaleAttribute(self._name)

    def __getattr__(self, name: str) -> NoReturn:
        raise StaleAttribute(self._name)

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[str]]:
        return _Withheld, (self._name,)

    def __deepcopy__(self, memo: object) -> _Withheld:
        return self

    __eq__ = __ne__ = __hash__ = __bool__ = __repr__ = __str__ = __format__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __float__ = __int__ = __index__ = __len__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __neg__ = __abs__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __getitem__ = __iter__ = _refuse


@dataclass(frozen=True)
class _Slot:
    """Marks an attribute that is filled in: the position of its value in a list."""

    position: int


class Replicas:
    """Makes replicas from a template: a copy of `fitted`, with what it learned withheld.

    `last` is its linear model, and `search` any search around that. `attributes` names the
    entries of `Fits.reported`, in order, by a step's `id` and an attribute. The `fixed`
    steps learn the same from every resample, and are left whole.

    The template's slots are numbered in this order: the `attributes`, `coef_`,
    `intercept_`, and then what any tuning chooses.
    """

    def __init__(
        self,
        fitted: Any,
        last: Any,
        search: Any,
        attributes: list[tuple[int, str]],
        fixed: list[Any],
    ) -> None:
        memo: dict[int, Any] = {}  # From the id of each original part to its copy.
        self.template = deepcopy(fitted, memo)
        fixed_ids = {id(memo[id(part)]) for part in _estimators(fixed)}
        parts = [part for part in _estimators(self.template) if id(part) not in fixed_ids]
        slots = [(memo[step], name) for step, name in attributes]
        self.originals = [np.array(getattr(*slot)) for slot in slots]
        self.shapes = np.shape(last.coef_), np.shape(last.intercept_)
        self.intercept = last.fit_intercept
        slots += [(memo[id(last)], "coef_"), (memo[id(last)], "intercept_")]
        self.candidates: list[dict[str, Any]] = []
        self.tuned: list[str] = []
        self.alphas = np.atleast_1d(last.alphas) if isinstance(last, RidgeCV) else None
        if search is not None:
            self.candidates = search.cv_results_["params"]
            self.tuned = [*dict.fromkeys(k for params in self.candidates for k in params)]
            untuned_params = search.estimator.get_params()
            self.defaults = {name: untuned_params[name] for name in self.tuned}
            slots += [(memo[id(search)], name) for name in ("best_index_", "best_params_")]
            slots += [(memo[id(last)], name.rpartition("__")[2]) for name in self.tuned]
        elif isinstance(last, (*PATHS, RidgeCV)):
            slots += [
                (memo[id(last)], n) for n in ("alpha_", "l1_ratio_") if n in vars(last)
            ]
        for part in parts:
            for name in vars(part).keys() - _SAME_IN_EVERY_FIT:
                learned = name.endswith("_") and not name.startswith("_")
                if learned and vars(part)[name] is not None:
                    vars(part)[name] = _Withheld(f"{type(part).__name__}.{name}")
        for position, (part, name) in enumerate(slots):
            vars(part)[name] = _Slot(position)
        is_linear_in_X = not isinstance(last, GLMS)
        if not hasattr(last, "feature_names_in_") and is_linear_in_X:
            method = "decision_function" if hasattr(last, "classes_") else "predict"
            vars(memo[id(last)])[method] = None  # Marks it for `_linear_predictor`.

    def __call__(self, fits: Fits) -> Iterator[tuple[int, Any]]:
        """The position and the model of each resample that has coefficients."""
        reported, learned = iter(fits.reported or ()), []
        for original in self.originals:
            entries = np.stack([next(reported) for _ in original], axis=1)
            learned.append(entries.astype(original.dtype))
        for i in np.flatnonzero(np.isfinite(fits.coefficients).all(axis=(1, 2))).tolist():
            coefficients = fits.coefficients[i]
            intercepts = coefficients[:, 0] if self.intercept else np.zeros(self.shapes[1])
            values: list[Any] = [entries[i] for entries in learned]
            values += [
                coefficients[:, self.intercept :].reshape(self.shapes[0]),
                intercepts.reshape(self.shapes[1])[()],
            ]
            if fits.chosen is not None:
                values += self._choice(fits.chosen[i])
            yield i, _filled(self.template, values)

    def _choice(self, chosen: Array) -> list[Any]:
        """The values of the tuning's slots, from one resample's entry in `Fits.chosen`.

        A RidgeCV has its alpha, and a path that and its l1_ratio. A search has
        `best_index_`, `best_params_`, and then each parameter that it tunes.
        """
        if self.alphas is not None:
            return [self.alphas[chosen]]
        if not self.candidates:
            return list(chosen)
        params = dict(self.candidates[chosen])
        return [chosen, params, *({**self.defaults, **params}[name] for name in self.tuned)]


def _estimators(value: Any) -> Iterator[BaseEstimator]:
    """Each estimator in `value`, at any depth, except frozen ones and their contents."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from _estimators(item)
    elif isinstance(value, BaseEstimator) and not isinstance(value, FrozenEstimator):
        yield value
        yield from _estimators(list(vars(value).values()))


_HOLDS = (_Slot, list, tuple, BaseEstimator)
"""The types that are a slot or may hold one."""


def _filled(value: Any, values: list[Any]) -> Any:
    """A copy of a template, with `values` in its slots. Its other contents are shared."""
    kind = type(value)
    if kind is _Slot:
        return values[value.position]
    if kind is list or kind is tuple:
        return kind(
            [_filled(v, values) if issubclass(type(v), _HOLDS) else v for v in value]
        )
    if kind is FrozenEstimator or not issubclass(kind, BaseEstimator):
        return value
    twin = object.__new__(kind)
    vars(twin).update(
        {
            k: _filled(v, values) if issubclass(type(v), _HOLDS) else v
            for k, v in vars(value).items()
        }
    )
    for name in ("predict", "decision_function"):
        if name in vars(twin):
            vars(twin)[name] = partial(_linear_predictor, twin, name)
    return twin


def _linear_predictor(model: Any, method: str, X: Any) -> Any:
    """A replica's `predict` or `decision_function`, without checks if X is a plain array.

    scikit-learn's checks take a hundred times longer than the product itself.
    """
    plain = type(X) is np.ndarray and X.dtype == float and X.ndim == 2 and len(X) > 0
    if not (plain and X.shape[1] == model.n_features_in_ and np.isfinite(X).all()):
        return getattr(type(model), method)(model, X)
    scores = X @ model.coef_.T + model.intercept_
    return scores[:, 0] if method != "predict" and scores.shape[1] == 1 else scores


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """A `ModelForm.read` that gives the terms, (b, k), by a function of each replica.

    The function takes the replica, its data or None, and its `Fits.free` or None. A term is
    masked if the resample cannot estimate it, and NaN if the resample must be refitted.
    """

    replicas: Replicas
    function: Callable[[Any, Data | None, Array | None], Array]
    k: int
    given: Callable[[Data], Data] | None = None
    """Readies the resample, if the function needs that."""

    def __call__(self, fits: Fits) -> Array:
        values = np.full((len(fits.coefficients), self.k), np.nan)
        missing = np.zeros(values.shape, dtype=bool)
        for i, model in self.replicas(fits):
            free = fits.free[i] if fits.free is not None and fits.free[i].any() else None
            try:
                data = None
                if self.given and fits.resample:
                    data = self.given(fits.resample(i))
                values[i] = self.function(model, data, free)
            except (Exception, StaleAttribute):
                continue  # A refit will show the cause, or the value.
            missing[i] = np.isnan(values[i]) & (free is not None)
        return np.ma.masked_array(values, missing) if missing.any() else values


@dataclass(frozen=True, eq=False)
class UnscaledTerms:
    """Like `coefficient_terms`, but in the units from before each replica's scalers."""

    replicas: Replicas
    units: OriginalUnits

    def __call__(self, fits: Fits) -> Array:
        terms = coefficient_terms(fits)
        coefficients = np.ma.filled(terms, np.nan).reshape(fits.coefficients.shape)
        values = np.full(terms.shape, np.nan)
        solved = np.zeros((len(terms), 1), dtype=bool)
        for i, model in self.replicas(fits):
            with suppress(StaleAttribute):
                values[i] = self.units(coefficients[i], model).ravel()
                solved[i] = True
        return np.ma.masked_array(values, np.isnan(values) & solved)

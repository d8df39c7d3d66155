"""Following the names of columns through the fitted steps of a pipeline."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    Normalizer,
    RobustScaler,
    StandardScaler,
)

from ..._checks import Array
from ..._process import quietly
from ._components import components_of, match, rows_of
from ._structure import is_foreign, is_skipped

Path = tuple[Any, ...]

_KEEP_SIGNS = (MaxAbsScaler, Normalizer, RobustScaler, SimpleImputer, StandardScaler)
"""Steps whose output column changes its sign, and nothing else, when its input does."""


@dataclass(frozen=True)
class Columns:
    names: list[str] | None
    """None where a step does not say what its columns are."""
    dropped: list[str] = field(default_factory=list)
    """Columns that a selector has removed."""
    flipped: frozenset[str] = frozenset()
    """Components whose sign is opposite to the full fit's."""
    components: frozenset[str] = frozenset()
    """Columns whose names and signs were matched through their step's components."""
    anonymous: frozenset[str] = frozenset()
    """Columns whose names may mean something else in each fit; see `_anonymous`."""
    offsets: dict[str, float] = field(default_factory=dict)
    """For a flipped column that is a - x and not -x: a, or NaN if that is unknown."""

    def as_anonymous(self) -> Columns:
        return Columns(self.names, self.dropped, anonymous=frozenset(self.names or ()))

    def filled(self, width: int) -> Columns:
        if self.names is not None and len(self.names) == width:
            return self
        # The width is in the name, so that columns of another number never match.
        return Columns([f"feature {j + 1} of {width}" for j in range(width)]).as_anonymous()

    def renamed(self, rename: Callable[[str], str]) -> Columns:
        return Columns(
            None if self.names is None else [*map(rename, self.names)],
            [*map(rename, self.dropped)],
            frozenset(map(rename, self.flipped)),
            frozenset(map(rename, self.components)),
            frozenset(map(rename, self.anonymous)),
        )


class Tracer:
    """The first fit that it traces sets the order and signs of components."""

    def __init__(self) -> None:
        self.references: dict[Path, Array] = {}
        self.selects = False

    def trace(self, steps: list[Any], columns: Columns, path: Path = ()) -> Columns:
        for i, step in enumerate(steps):
            columns = self._step(step, columns, (*path, i))
        return columns

    def match(self, step: Any, path: Path) -> tuple[Array, Array]:
        return match(step, self.references.setdefault(path, rows_of(step)))

    def _step(self, step: Any, columns: Columns, path: Path) -> Columns:
        frozen = isinstance(step, FrozenEstimator)
        step = step.estimator if frozen else step
        step = getattr(step, "best_estimator_", step)
        if is_skipped(step) or not hasattr(step, "transform"):
            return columns
        if _elementwise(step):
            return columns if step.func is None else _unmatched(columns)
        if isinstance(step, Pipeline):
            return self.trace([inner for _, inner in step.steps], columns, path)
        columns = entering(step, columns)
        if isinstance(step, ColumnTransformer | FeatureUnion):
            return self._branches(step, columns, path)
        if hasattr(step, "get_support") and columns.names is not None:
            self.selects = True
            support = step.get_support()
            kept = [name for name, chosen in zip(columns.names, support) if chosen]
            lost = [name for name, chosen in zip(columns.names, support) if not chosen]
            return replace(columns, names=kept, dropped=columns.dropped + lost)
        if (names := _names_out(step, columns.names)) is None:
            return Columns(None)
        unsure = bool(columns.components or columns.anonymous)
        if components_of(step) is not None and not unsure:
            index, sign = self.match(step, path)
            stem = names[0].removesuffix("0")
            names = [f"{stem}{i if i >= 0 else -1 - j}" for j, i in enumerate(index)]
            flipped = frozenset(np.array(names)[sign < 0].tolist())
            return Columns(names, [], flipped, frozenset(names))
        arbitrary = isinstance(step, ClassNamePrefixFeaturesOutMixin) or is_foreign(step)
        arbitrary = arbitrary and not frozen
        if not set(names) >= set(columns.names or [""]):
            return Columns(names).as_anonymous() if unsure or arbitrary else Columns(names)
        through = replace(columns, names=names)
        if arbitrary or (unsure and len(names) > len(columns.names or ())):
            return through.as_anonymous()
        return through if isinstance(step, _KEEP_SIGNS) else _unmatched(through)

    def _branches(self, step: Any, columns: Columns, path: Path) -> Columns:
        joined = Columns([])
        for name, branch, own, width in _branches(step, columns):
            found = self._step(branch, own, (*path, name))
            found = found if width is None else found.filled(width)
            found = found.renamed(partial(_prefixed, step, name))
            if found.names is None:
                return found
            joined = Columns(
                [*(joined.names or ()), *found.names],
                joined.dropped + found.dropped,
                joined.flipped | found.flipped,
                joined.components | found.components,
                joined.anonymous | found.anonymous,
            )
        return joined


def _unmatched(columns: Columns) -> Columns:
    """After a step that may not carry a component's change of sign through."""
    anonymous = columns.anonymous | columns.components
    return Columns(columns.names, columns.dropped, anonymous=anonymous)


def entering(step: Any, columns: Columns) -> Columns:
    """The columns as a fitted step saw them, whatever came before."""
    if columns.names is None and hasattr(step, "feature_names_in_"):
        return Columns(list(step.feature_names_in_)).as_anonymous()
    if hasattr(step, "n_features_in_"):
        return columns.filled(step.n_features_in_)
    return columns


def _elementwise(step: Any) -> bool:
    if not isinstance(step, FunctionTransformer) or callable(step.feature_names_out):
        return False
    return step.func is None or isinstance(step.func, np.ufunc)


def _names_out(step: Any, names: list[str] | None) -> list[str] | None:
    if not hasattr(step, "get_feature_names_out"):
        return None
    given, seen = names, list(vars(step).get("feature_names_in_", ()))
    if seen and names and seen != names:  # Matching has renamed them since it saw them.
        step = copy(step)
        del step.feature_names_in_
    elif hasattr(step, "feature_names_in_"):
        given = None
    try:
        return [str(name) for name in step.get_feature_names_out(given)]
    except (AttributeError, TypeError, ValueError):
        return None


def _prefixed(step: Any, branch: str, name: str) -> str:
    style = getattr(step, "verbose_feature_names_out", True)
    if callable(style):
        return str(style(branch, name))
    if isinstance(style, str):
        return style.format(transformer_name=branch, feature_name=name)
    return f"{branch}__{name}" if style else name


def _branches(step: Any, columns: Columns) -> list[tuple[str, Any, Columns, int | None]]:
    """Each branch's name, transformer, input columns and, if known, output width."""
    if isinstance(step, FeatureUnion):
        return [(n, t, columns, None) for n, t in step.transformer_list if t != "drop"]
    branches = []
    for name, branch, selection in step.transformers_:
        where = step.output_indices_[name]
        with quietly():  # Older versions warn of the remainder's type.
            names = selected_names(columns.names or [], step, selection)
        if branch != "drop" and names:
            marked = columns.flipped, columns.components, columns.anonymous
            flipped, components, anonymous = (each & set(names) for each in marked)
            own = Columns(names, [], flipped, components, anonymous)
            branches.append((name, branch, own, where.stop - where.start))
    return branches


def selected_names(names: list[str], step: Any, selection: Any) -> list[str]:
    """A selection by name is by the names that the step saw, which may not be ours."""
    seen = list(getattr(step, "feature_names_in_", names))
    if isinstance(selection, slice):
        start, stop = selection.start, selection.stop
        start = seen.index(start) if isinstance(start, str) else start
        stop = seen.index(stop) + 1 if isinstance(stop, str) else stop
        return names[start : stop : selection.step]
    keys = [selection] if np.isscalar(selection) else list(selection)
    if all(isinstance(key, str) for key in keys):
        ours = dict(zip(seen, names))
        return [ours[key] for key in keys]
    return np.array(names)[np.array(keys)].tolist()

"""Following the names of columns through the fitted steps of a pipeline."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from ..._checks import Array
from ._components import components_of, match
from ._structure import is_skipped

Path = tuple[Any, ...]


@dataclass(frozen=True)
class Columns:
    names: list[str] | None
    """None where a step does not say what its columns are."""
    dropped: list[str] = field(default_factory=list)
    """Columns that a selector has removed."""
    flipped: frozenset[str] = frozenset()
    """Components whose sign is opposite to the full fit's."""

    def filled(self, width: int) -> Columns:
        if self.names is not None and len(self.names) == width:
            return self
        # The width is in the name, so that columns of another number never match.
        return Columns([f"feature {j + 1} of {width}" for j in range(width)])

    def renamed(self, rename: Callable[[str], str]) -> Columns:
        return Columns(
            None if self.names is None else [*map(rename, self.names)],
            [*map(rename, self.dropped)],
            frozenset(map(rename, self.flipped)),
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
        own = components_of(step)
        assert own is not None
        return match(step, self.references.setdefault(path, own))

    def _step(self, step: Any, columns: Columns, path: Path) -> Columns:
        if isinstance(step, FrozenEstimator):
            step = step.estimator
        step = getattr(step, "best_estimator_", step)
        if is_skipped(step) or not hasattr(step, "transform") or _elementwise(step):
            return columns
        if isinstance(step, Pipeline):
            return self.trace([inner for _, inner in step.steps], columns, path)
        columns = entering(step, columns)
        if isinstance(step, ColumnTransformer | FeatureUnion):
            return self._branches(step, columns, path)
        names = _names_out(step, columns.names)
        if hasattr(step, "get_support") and columns.names is not None:
            self.selects = True
            support = step.get_support()
            kept = [name for name, chosen in zip(columns.names, support) if chosen]
            lost = [name for name, chosen in zip(columns.names, support) if not chosen]
            return Columns(kept, columns.dropped + lost, columns.flipped)
        if names is not None and components_of(step) is not None:
            index, sign = self.match(step, path)
            stem = names[0].removesuffix("0")
            names = [f"{stem}{i if i >= 0 else -1 - j}" for j, i in enumerate(index)]
            return Columns(names, [], frozenset(np.array(names)[sign < 0].tolist()))
        if names is not None and set(names) >= set(columns.names or [""]):
            return Columns(names, columns.dropped, columns.flipped)
        return Columns(names)

    def _branches(self, step: Any, columns: Columns, path: Path) -> Columns:
        names, dropped, flipped = [], [], set[str]()
        for name, branch, own, width in _branches(step, columns):
            found = self._step(branch, own, (*path, name))
            found = found if width is None else found.filled(width)
            found = found.renamed(partial(_prefixed, step, name))
            if found.names is None:
                return found
            names += found.names
            dropped += found.dropped
            flipped |= found.flipped
        return Columns(names, dropped, frozenset(flipped))


def entering(step: Any, columns: Columns) -> Columns:
    """The columns as a fitted step saw them, whatever came before."""
    if columns.names is None and hasattr(step, "feature_names_in_"):
        return Columns(list(step.feature_names_in_))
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
    given = None if hasattr(step, "feature_names_in_") else names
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
        with warnings.catch_warnings():  # Older versions warn of the remainder's type.
            warnings.simplefilter("ignore", FutureWarning)
            names = _selected(columns.names or [], selection)
        if branch != "drop" and names:
            own = Columns(names, [], columns.flipped & set(names))
            branches.append((name, branch, own, where.stop - where.start))
    return branches


def _selected(names: list[str], selection: Any) -> list[str]:
    if isinstance(selection, slice):
        start, stop = selection.start, selection.stop
        start = names.index(start) if isinstance(start, str) else start
        stop = names.index(stop) + 1 if isinstance(stop, str) else stop
        return names[start : stop : selection.step]
    keys = [selection] if np.isscalar(selection) else list(selection)
    if all(isinstance(key, str) for key in keys):
        return [str(key) for key in keys]
    return np.array(names)[np.array(keys)].tolist()

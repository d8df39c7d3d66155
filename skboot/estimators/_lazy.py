"""The data that stand in for a lazy table, if the statistic or model depends only on sums.

`BootstrapVariance` and `compare_samples` come here with a dask DataFrame or a polars
LazyFrame. This module decides which moments are needed, or refuses, and has `_tables` read
them.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression, Ridge

from .._checks import check_integer, is_auto
from .._data.arguments import make_data
from .._data.dataset import Data
from .._data.terms import OfResample, name_of, with_resample
from .._forms.design import Design
from .._forms.statistics.moments import MomentStatistic, Variance
from .._tables.engines import LazyTable
from .._tables.reduction import MOST_CELLS, Products, Reduction
from .._tables.stand_ins import NOT_LAZY, Columns, StandIns, salt_of
from ..schemes import Independent
from ..schemes._buckets import BUCKETS, FEWEST_BUCKETS
from ..targets import built_in_for, gather_data
from ..targets._statistic import ModelStatistic

FEWEST_WIDE_BUCKETS = 1000
"""Many columns get fewer buckets, to fit in memory, but no fewer than this. They add 2% to
the error of a standard error."""
LEAST_SINGULAR_VALUE = 1e-5
"""Columns that are more nearly collinear have under six digits left in their products."""
MOST_ARMS = 50
"""Each arm has thousands of rows that stand in for it, and a column of its own in each."""


def lazy_data(
    estimator: Any,
    statistic: Any,
    scheme: Any,
    X: Any,
    y: Any,
    groups: Any,
    weights: Any,
    seed: int,
) -> Data:
    """The data for `BootstrapVariance`. All the arguments but the table X name columns."""
    if type(scheme) is not Independent or scheme.n_buckets is None:
        raise ValueError(
            f"A lazy table is reduced to buckets, which {scheme!r} does not draw. Use the "
            f"default scheme. {NOT_LAZY}"
        )
    table, built_in = LazyTable(X), None
    responses = table.named("y", y)
    if hasattr(estimator, "fit"):
        _check_model(estimator, statistic, responses)
    else:
        chosen = statistic if estimator is None else estimator
        built_in = _moment_statistic("mean" if chosen is None else chosen)
    units = table.one("groups", groups), table.one("sample_weight", weights)
    features = table.others(*responses, *units)
    rows = _read(table, [*features, *responses], built_in, scheme.n_buckets, seed, *units)
    frame = pd.DataFrame(rows.values, columns=pd.Index([*features, *responses]), copy=False)
    response = None if y is None else frame[y]
    if built_in is None:
        _check_digits(rows)
    data = gather_data(
        estimator,
        frame[features],
        response,
        groups=rows.buckets,
        sample_weight=rows.weights,
    )
    return rows.marked(data, counted=isinstance(built_in, Variance))


def lazy_arms(
    X: Any, by: Any, statistic: Any, groups: Any, weights: Any, seed: int
) -> tuple[Data, pd.Series]:
    """The table and each row's arm for `compare_samples`."""
    table, built_in = LazyTable(X), _moment_statistic(statistic)
    if (arm := table.one("by", by)) is None:
        raise ValueError("by is None. Pass the name of the column that holds the arms.")
    units = table.one("groups", groups), table.one("sample_weight", weights)
    names = table.others(arm, *units)
    rows = _read(table, names, built_in, "auto", seed, *units, keys=(arm,))
    arms, labels = pd.factorize(rows.labels[0])
    if len(labels) > MOST_ARMS:
        raise ValueError(
            f"by has {len(labels):,} arms, but a lazy table allows {MOST_ARMS}. {NOT_LAZY}"
        )
    data = make_data(
        pd.DataFrame(rows.values, columns=pd.Index(names)),
        groups=rows.buckets * len(labels) + arms,
        sample_weight=rows.weights,
    )
    return rows.marked(data, counted=isinstance(built_in, Variance)), rows.labels[0]


def _moment_statistic(statistic: Any) -> MomentStatistic:
    """The built-in that `statistic` stands for. Raises unless it is one of moments."""
    built_in = built_in_for(statistic, Data(np.zeros(2)))
    if not isinstance(built_in, MomentStatistic):
        raise ValueError(
            f"A lazy table is reduced to its buckets' sums, and {name_of(statistic)} "
            'needs more. It serves "mean", "var", "std", "cv", "corr" and "ratio". '
            f"{NOT_LAZY}"
        )
    return built_in


def _check_model(estimator: Any, statistic: Any, responses: list[Hashable]) -> None:
    """Raise unless the fit, and what is read from it, depend only on sums of products."""
    if type(estimator) not in (LinearRegression, Ridge):
        raise ValueError(
            "A lazy table is reduced to sums of products, which fit only LinearRegression "
            f"and Ridge, and not {type(estimator).__name__}. Do any preprocessing in the "
            f"table's own library. {NOT_LAZY}"
        )
    if isinstance(with_resample(statistic), OfResample | ModelStatistic):
        raise ValueError(
            "The statistic may read the rows, but a lazy table is reduced to sums. Pass a "
            f"function of the fitted model alone. {NOT_LAZY}"
        )
    if not responses:
        raise ValueError("y is None. Pass the name of the column that holds the response.")


def _read(
    table: LazyTable,
    names: list[Hashable],
    built_in: MomentStatistic | None,
    n_buckets: Any,
    seed: int,
    groups: Hashable | None,
    weights: Hashable | None,
    keys: tuple[Hashable, ...] = (),
) -> StandIns:
    """The rows that stand in for these columns under a built-in, or else under a model."""
    products, cells = Products.ALL, (len(names) + 1) ** 2
    if built_in is not None:
        built_in.terms([*map(str, names)])  # It raises now, and not after a long read.
        if not built_in.uses_cov:
            products = Products.SQUARES if built_in.uses_var else Products.NONE
            cells = 2 * (len(names) + 1)
    if is_auto(n_buckets):
        n_buckets = max(min(BUCKETS, MOST_CELLS // cells), FEWEST_WIDE_BUCKETS)
    if (
        check_integer("n_buckets", n_buckets, FEWEST_BUCKETS, auto=True) * cells
        > MOST_CELLS
    ):
        raise ValueError(
            f"The sums of {len(names):,} columns in {n_buckets:,} buckets are above the "
            f"limit of {MOST_CELLS:,} numbers. Select fewer columns, or lower n_buckets."
        )
    reduction = Reduction(
        Columns(names), products, n_buckets, salt_of(seed), keys, groups, weights, not keys
    )
    return StandIns.of(table, reduction)


def _check_digits(rows: StandIns) -> None:
    """Raise if the columns are nearly collinear, so that their products lose the fit."""
    design = Design(rows.values, rows.weights, intercept=True)
    singular = design.singular[: design.rank]
    if design.rank and singular[-1] < LEAST_SINGULAR_VALUE * singular[0]:
        raise ValueError(
            "Some columns of the table, which may include y, are so nearly collinear that "
            "sums of their products keep too few digits. Replace one of them by its "
            "difference from the others. "
            f"{NOT_LAZY}"
        )

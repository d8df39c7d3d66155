"""What every target is."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array
from .._data import Data
from .._forms import Form
from ..exceptions import Note


class Target:
    """Built from the full data, to which it is fitted once."""

    label: str
    names: tuple[str, ...]
    estimate: Array
    fitted: Any = None
    """What the user sees as ``estimator_``."""
    notes: tuple[Note, ...] = ()
    missing_hint = "Pass strata= to keep rare categories in every resample."
    sparse_terms = False
    """Whether a term can be exactly zero because it was not selected."""
    smooth: bool | None = None
    """Whether the statistic is smooth in the data, if that is known."""

    def __init__(self, data: Data, seed: int) -> None:
        self.data, self.seed = data, seed

    def fit(self, data: Data, seed: int) -> Any:
        raise NotImplementedError

    def terms(self, fit: Any, data: Data) -> Array:
        """The values of the terms, in the order of `names`, NaN where missing."""
        raise NotImplementedError

    def arguments(self, fit: Any, data: Data) -> tuple[Any, ...]:
        """What a user's function for the standard error is called with."""
        return data.arguments

    def model_in(self, fit: Any) -> Any:
        """What must be kept of a regressor's fit to predict with it."""
        raise NotImplementedError

    def form(self, fixed_design: bool = False) -> Form | None:
        return None

    def check_reweighting(self) -> None:
        """Raise unless weights drawn by a scheme would be honoured throughout."""

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        raise TypeError(
            f"{self.label} is not a regressor, so it has no residuals to resample. "
            "Pass a scikit-learn regressor, or statsmodels' OLS or WLS; or use "
            "BootstrapVariance."
        )

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        raise TypeError(
            f"Parametric() cannot simulate responses from {self.label}. It needs least "
            "squares, a Poisson, binomial or gamma GLM, or a classifier with "
            "predict_proba. Otherwise pass it a SciPy distribution or a sampler."
        )

    def dependence(self) -> Array:
        return numeric_columns(*self.data.arguments)


def numeric_columns(*tables: Any) -> Array:
    """The columns that hold numbers, centred, with zero where one is missing."""
    frames = []
    for table in tables:
        if not isinstance(table, pd.DataFrame | pd.Series):
            table = table.toarray() if sparse.issparse(table) else np.asarray(table)
            table = table.reshape(len(table), -1)
        frames.append(
            pd.DataFrame(table).infer_objects().select_dtypes(["number", bool])
        )
    values = np.hstack([f.to_numpy(dtype=float, na_value=np.nan) for f in frames])
    values = values[:, np.isfinite(values).any(axis=0)]
    if values.shape[1] == 0:
        raise ValueError(
            "The data have no numeric column from which to choose a block length. "
            "Pass block_length as an integer."
        )
    return np.nan_to_num(
        values - np.ma.masked_invalid(values).mean(axis=0).data, posinf=0, neginf=0
    )


def score_products(design: Any, residuals: Array) -> Array:
    """The regressor times residual products, whose dependence a regression feels."""
    try:
        columns = numeric_columns(design)
    except ValueError:
        return residuals
    products = columns[:, :, None] * residuals[:, None]
    return np.hstack([residuals, products.reshape(len(columns), -1)])

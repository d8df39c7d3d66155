"""What every target is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, listing
from .._data.dataset import Data
from .._data.numbers import numeric_columns
from .._data.terms import Terms, name_of
from .._forms.base import Form
from .._notes import Note
from .._resamples.computable import Computable, NoEstimate


class Target(Computable):
    """Built from the full data, to which it is fitted once."""

    label: str
    names: tuple[str, ...]
    fitted: Any = None
    """What the user sees as ``estimator_``."""
    notes: tuple[Note, ...] = ()
    missing_hint = "Pass strata= to keep rare categories in every resample."
    sparse_terms = False
    """Whether a term can be exactly zero because it was not selected."""
    serial = False
    """Whether it is known to need the rows' order."""
    expects_dependence = False
    """Whether the user's own fit allowed for clusters or serial correlation."""
    smooth: bool | None = None
    """Whether the statistic is smooth in the data, if that is known."""

    def __init__(self, data: Data, seed: int) -> None:
        self.data, self.seed = data, seed

    def name_terms(self, value: Any, stem: str, advice: str) -> None:
        """Take the terms from what a user's function gave on the full data."""
        self.aligner = Terms(value, stem)
        self.names, self.estimate = self.aligner.names, self.aligner.estimate
        if np.isnan(self.estimate).all():
            raise ValueError(
                f"{listing(self.names)} is NaN or infinite on the full data. {advice}"
            )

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
        columns = numeric_columns(*self.data.arguments)
        if columns.shape[1] == 0:
            raise ValueError(
                "The data have no numeric column from which to choose a block length. "
                "Pass block_length as an integer."
            )
        return columns


class BaseModelTarget(Target):
    """A model, whose terms are its parameters unless there is a `statistic`."""

    statistic: Any

    def name_statistic(self, value: Any) -> None:
        self.name_terms(value, name_of(self.statistic), "Check it on a fitted model.")

    def nothing_estimated(self) -> Exception:
        if self.statistic is not None:
            return super().nothing_estimated()
        return NoEstimate("It has too few distinct rows to estimate any term.")


def score_products(design: Any, residuals: Array) -> Array:
    """The regressor times residual products, whose dependence a regression feels."""
    columns = numeric_columns(design)
    products = columns[:, :, None] * residuals[:, None]
    return np.hstack([residuals, products.reshape(len(columns), -1)])

"""All that we know of scikit-learn's metrics, in one table by the names of their functions.

Other modules name a metric only to pick a default. A row gives the metric's kind, which
decides its kernel and its interval for few counts; its range; the options that a form can
carry; and its formula, for the kinds that have one. A metric that is not listed is still
resampled, by calling it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np
from scipy.special import xlogy

from .._checks import Array
from .._data.ranges import AT_MOST_ONE, CORRELATION, NON_NEGATIVE, SHARE, UNBOUNDED, Range

EPSILON = np.finfo(float).eps
"""scikit-learn keeps probabilities and divisors this far from 0."""


class Kind(Enum):
    """How a metric is computed from the rows."""

    MEAN_LOSS = auto()
    """The mean of each row's loss, or the root of that."""
    HITS = auto()
    """The share of the labels that are right, or that are wrong."""
    PER_CLASS = auto()
    """A fraction of one class's counts, or an average of those over the classes."""
    BALANCED_ACCURACY = auto()
    KAPPA = auto()
    MATTHEWS = auto()
    AUC = auto()
    AVERAGE_PRECISION = auto()
    SKILL = auto()
    """1 less the mean loss as a share of that of the best constant."""
    OTHER = auto()


OF_CONFUSION = (Kind.PER_CLASS, Kind.BALANCED_ACCURACY, Kind.KAPPA, Kind.MATTHEWS)
"""The kinds that are read from a confusion matrix. Their labels are coded 0, 1, ..."""
OF_RANKS = (Kind.AUC, Kind.AVERAGE_PRECISION)
Response = Literal["prediction", "probability", "decision"]
Fraction = Callable[[Array, Array, Array, float], tuple[Array, Array]]


@dataclass(frozen=True)
class KnownMetric:
    """One row of the table."""

    kind: Kind = Kind.OTHER
    range: Range = UNBOUNDED
    """Under the default options. `range_under` allows for the others."""
    options: tuple[str, ...] = ()
    """The keywords that a form can carry."""
    response: Response = "prediction"
    """What it reads from a classifier."""
    loss: Callable[..., Array] | None = None
    """Each row's loss, from the truth, the prediction and any options."""
    root: bool = False
    """Whether it is the square root of the mean loss."""
    forgives_shift: bool = False
    """Whether it takes the mean error off before squaring, as explained variance does."""
    fraction: Fraction | None = None
    """A class's numerator and denominator, from its true rows, its predicted rows, its hits
    and the square of beta."""
    may_be_undefined: bool = False
    """Whether it can be told to return NaN for 0 / 0."""
    names_classes: Literal["labels", "pos_label"] | None = None
    """The keyword that tells it of a class which a resample may lack."""

    def range_under(self, keywords: Mapping[str, object], n_classes: int) -> Range:
        """The range with these keywords, for a truth with that many different values."""
        if "normalize" in keywords and self.range.low == 0:
            if not keywords["normalize"]:
                return NON_NEGATIVE  # It is a count or a sum.
            return SHARE if self is CONFUSION_MATRIX else self.range
        if keywords.get("adjusted"):
            return CORRELATION
        if self is BRIER and (n_classes != 2 or keywords.get("scale_by_half") is False):
            return Range(0.0, 2.0)
        return self.range


def log_loss_of_rows(y: Array, p: Array) -> Array:
    """With more than two classes, p is the probability of each row's own."""
    if not (np.ptp(y) > 1 and len(np.unique(y)) > 2):
        p = np.where(y == y.max(), p, 1 - p)
    return -np.log(np.clip(p, EPSILON, 1 - EPSILON))


def _pinball(y: Array, p: Array, alpha: float = 0.5) -> Array:
    return np.maximum(alpha * (y - p), (alpha - 1) * (y - p))


def squared_error(y: Array, p: Array) -> Array:
    return (y - p) ** 2


def _squared_log_error(y: Array, p: Array) -> Array:
    return (np.log1p(y) - np.log1p(p)) ** 2


def _poisson_deviance(y: Array, p: Array) -> Array:
    return 2 * (xlogy(y, y / p) - y + p)


def _precision(true: Array, predicted: Array, hits: Array, _: float) -> tuple[Array, Array]:
    return hits, predicted


def _recall(true: Array, predicted: Array, hits: Array, _: float) -> tuple[Array, Array]:
    return hits, np.broadcast_to(true, predicted.shape)


def _jaccard(true: Array, predicted: Array, hits: Array, _: float) -> tuple[Array, Array]:
    return hits, true + predicted - hits


def _f_score(
    true: Array, predicted: Array, hits: Array, beta_squared: float
) -> tuple[Array, Array]:
    return (1 + beta_squared) * hits, beta_squared * true + predicted


def _mean_of(loss: Callable[..., Array] | None, root: bool = False) -> KnownMetric:
    return KnownMetric(Kind.MEAN_LOSS, NON_NEGATIVE, loss=loss, root=root)


def _per_class(fraction: Fraction, may_be_undefined: bool = True) -> KnownMetric:
    options = ("average", "pos_label", "beta", "zero_division")
    return KnownMetric(
        Kind.PER_CLASS, SHARE, options, fraction=fraction, may_be_undefined=may_be_undefined
    )


BRIER = KnownMetric(
    Kind.MEAN_LOSS,
    SHARE,
    response="probability",
    loss=lambda y, p: ((y == y.max()) - p) ** 2,
    names_classes="pos_label",
)
LOG_LOSS = KnownMetric(
    Kind.MEAN_LOSS,
    NON_NEGATIVE,
    response="probability",
    loss=log_loss_of_rows,
    names_classes="labels",
)
CONFUSION_MATRIX = KnownMetric(range=NON_NEGATIVE)
POISSON_SKILL = "poisson_skill"
"""Our name for the score of a PoissonRegressor, which is a Tweedie D squared."""

OF_ROWS = "mean_of_rows"
"""Our name for a metric whose value in each row stands in the place of its prediction."""

METRICS = {
    OF_ROWS: KnownMetric(Kind.MEAN_LOSS, loss=lambda y, values: values),
    "accuracy_score": KnownMetric(Kind.HITS, SHARE, loss=np.equal),
    "zero_one_loss": KnownMetric(Kind.HITS, SHARE, loss=np.not_equal),
    "hamming_loss": KnownMetric(Kind.HITS, SHARE, loss=np.not_equal),
    "precision_score": _per_class(_precision),
    "recall_score": _per_class(_recall),
    "f1_score": _per_class(_f_score),
    "fbeta_score": _per_class(_f_score),
    "jaccard_score": _per_class(_jaccard, may_be_undefined=False),
    "balanced_accuracy_score": KnownMetric(
        Kind.BALANCED_ACCURACY, SHARE, ("adjusted",), fraction=_recall
    ),
    "cohen_kappa_score": KnownMetric(Kind.KAPPA, CORRELATION, ("weights",)),
    "matthews_corrcoef": KnownMetric(Kind.MATTHEWS, CORRELATION),
    "confusion_matrix": CONFUSION_MATRIX,
    "roc_auc_score": KnownMetric(Kind.AUC, SHARE, response="decision"),
    "average_precision_score": KnownMetric(
        Kind.AVERAGE_PRECISION, SHARE, response="decision"
    ),
    "log_loss": LOG_LOSS,
    "brier_score_loss": BRIER,
    "hinge_loss": KnownMetric(
        Kind.MEAN_LOSS,
        NON_NEGATIVE,
        response="decision",
        loss=lambda y, p: np.maximum(1 - np.where(y == y.max(), p, -p), 0),
    ),
    "mean_squared_error": _mean_of(squared_error),
    "root_mean_squared_error": _mean_of(squared_error, root=True),
    "mean_squared_log_error": _mean_of(_squared_log_error),
    "root_mean_squared_log_error": _mean_of(_squared_log_error, root=True),
    "mean_absolute_error": _mean_of(lambda y, p: np.abs(y - p)),
    "mean_absolute_percentage_error": _mean_of(
        lambda y, p: abs(y - p) / np.maximum(abs(y), EPSILON)
    ),
    "mean_pinball_loss": KnownMetric(
        Kind.MEAN_LOSS, NON_NEGATIVE, ("alpha",), loss=_pinball
    ),
    "mean_poisson_deviance": _mean_of(_poisson_deviance),
    "mean_gamma_deviance": _mean_of(lambda y, p: 2 * (np.log(p / y) + y / p - 1)),
    "mean_tweedie_deviance": _mean_of(None),
    "r2_score": KnownMetric(Kind.SKILL, AT_MOST_ONE, loss=squared_error),
    "explained_variance_score": KnownMetric(
        Kind.SKILL, AT_MOST_ONE, loss=squared_error, forgives_shift=True
    ),
    POISSON_SKILL: KnownMetric(Kind.SKILL, AT_MOST_ONE, loss=_poisson_deviance),
    # Of the rest, only the range is known.
    **dict.fromkeys(
        [
            *("top_k_accuracy_score", "ndcg_score", "label_ranking_loss", "rand_score"),
            *("label_ranking_average_precision_score", "normalized_mutual_info_score"),
            *("homogeneity_score", "completeness_score", "v_measure_score"),
            *("homogeneity_completeness_v_measure", "fowlkes_mallows_score"),
        ],
        KnownMetric(range=SHARE),
    ),
    **dict.fromkeys(
        [
            *("max_error", "median_absolute_error", "coverage_error", "mutual_info_score"),
            *("class_likelihood_ratios", "multilabel_confusion_matrix"),
        ],
        KnownMetric(range=NON_NEGATIVE),
    ),
    **dict.fromkeys(
        [
            *("d2_absolute_error_score", "d2_pinball_score", "d2_tweedie_score"),
            *("d2_log_loss_score", "d2_brier_score", "adjusted_mutual_info_score"),
        ],
        KnownMetric(range=AT_MOST_ONE),
    ),
    "adjusted_rand_score": KnownMetric(range=Range(-0.5, 1.0)),
}


def known_metric(name: str) -> KnownMetric:
    """The row of the function with this name, or one that claims nothing."""
    return METRICS.get(name, KnownMetric())

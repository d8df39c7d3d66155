"""The kernel of a search tunes by the search's own score, or gives way."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import BootstrapVariance

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
rng = np.random.default_rng(3)
X = rng.normal(1, 1, (160, 4))
signal, weights = X @ [1, -0.5, 0.2, 0] + rng.normal(size=160), rng.exponential(size=160)
label = (signal > 1) * 1


def both_engines(model, y, statistic="best_index_", **arguments):
    options = {"statistic": statistic, "n_resamples": 15, "random_state": 0}
    return [
        BootstrapVariance(model, engine=engine, **options).fit(X, y, **arguments)
        for engine in ("auto", "refit")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (-1, 1)])
@pytest.mark.parametrize("scoring", ["average_precision", "f1", "roc_auc"])
def test_the_positive_class_is_the_scorers(labels, scoring):
    search = GridSearchCV(LogisticRegression(), {"C": [0.003, 1]}, scoring=scoring, cv=3)
    fast, slow = both_engines(search, np.take(labels, label))
    assert_array_equal(fast.replicates_, slow.replicates_)
    assert fast.engine_ == "glm" or (labels, scoring) == ((1, 2), "average_precision")


@pytest.mark.parametrize("steps", [None, [], [StandardScaler()]])
@pytest.mark.parametrize(
    ("last", "name", "y", "scoring"),
    [
        (LogisticRegression(), "C", label, "neg_brier_score"),
        (Ridge(), "alpha", signal, "neg_mean_absolute_error"),
    ],
)
@pytest.mark.slow
def test_weights_reach_the_score_only_if_they_do_in_the_search(
    steps, last, name, y, scoring
):
    model = last if steps is None else make_pipeline(*steps, last)
    key = name if steps is None else f"{model.steps[-1][0]}__{name}"
    search = GridSearchCV(model, {key: [0.3, 10]}, scoring=scoring, cv=3)
    fast, slow = both_engines(search, y, sample_weight=weights)
    assert fast.refit_reason_ is None
    assert_array_equal(fast.replicates_, slow.replicates_)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Scoring failed", "ignore:One or more")
def test_a_fold_that_lacks_a_class_is_scored_as_the_search_scores_it():
    y = np.where(signal >= np.sort(signal)[-4], 2, label)
    search = GridSearchCV(
        LogisticRegression(), {"C": [1, 0.001]}, scoring="neg_log_loss", cv=3
    )
    fast, slow = both_engines(search, y)
    assert_array_equal(fast.replicates_, slow.replicates_)


@pytest.mark.parametrize(
    "cv", [TimeSeriesSplit(3, test_size=33), ShuffleSplit(2, test_size=100, random_state=0)]
)
def test_a_resample_with_too_few_rows_for_the_splitter_fails_under_either_engine(cv):
    fast, slow = both_engines(LassoCV(cv=cv), signal, statistic=None)
    assert 0 < fast.n_failed_ == slow.n_failed_

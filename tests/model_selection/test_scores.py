import numpy as np
import pytest
from helpers import classification, drawn_rows, normal, regression
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import LinearSVC

from skboot.exceptions import MissingTermWarning, ResampleWarning
from skboot.model_selection import BootstrapScore, OutOfBag, bootstrap_metric


def test_out_of_bag_splits():
    X, y = classification(60)
    groups = np.arange(60) // 3
    for train, test in OutOfBag(9, random_state=0).split(X, y, groups):
        assert len(train) == 60
        assert set(groups[test]) == set(groups) - set(groups[train])
    for train, _ in OutOfBag(9, stratify=True, random_state=0).split(X, y):
        assert y[train].sum() == y.sum()
    assert [len(test) > 0 for _, test in OutOfBag(30, random_state=0).split(X[:2])] == [
        True
    ] * 30
    cv = OutOfBag(4, random_state=0)
    search = GridSearchCV(GaussianNB(), {}, cv=cv).fit(X, y)
    assert search.best_score_ == pytest.approx(
        cross_val_score(GaussianNB(), X, y, cv=cv).mean()
    )


@pytest.mark.parametrize(
    ("method", "expected"),
    [("oob", 0.5), (".632+", 0.5), (".632", 0.684), ("optimism", 0.816)],
)
def test_one_neighbour_on_random_labels_scores_as_theory_says(method, expected):
    X, y = normal(6000).reshape(2000, 3), np.arange(2000) % 2
    model = BootstrapScore(
        KNeighborsClassifier(1), method=method, n_resamples=10, random_state=0
    )
    assert model.fit(X, y).score_ == pytest.approx(expected, abs=0.03)


def test_scores_equal_efron_and_tibshiranis_formulas():
    X, y = regression(30, 8)
    y = y / 9 + normal(30, 7)
    full = LinearRegression().fit(X, y).predict(X)
    apparent, chance = np.mean((y - full) ** 2), np.mean((y[:, None] - full) ** 2)
    errors = []
    for rows in drawn_rows(30, 20, 0):
        rest = np.setdiff1d(np.arange(30), rows)
        errors.append(
            np.mean((y - LinearRegression().fit(X[rows], y[rows]).predict(X))[rest] ** 2)
        )
    rate = (np.mean(errors) - apparent) / (chance - apparent)
    assert 0 < rate < 1
    weight = 0.632 / (1 - 0.368 * rate)
    scoring = ["neg_mean_squared_error", "r2"]
    fit = BootstrapScore(
        LinearRegression(), scoring=scoring, n_resamples=20, random_state=0
    ).fit(X, y)
    assert_allclose(-fit.score_.iloc[0], (1 - weight) * apparent + weight * np.mean(errors))
    assert list(fit.summary().to_frame().index) == scoring
    assert "not a confidence interval" in " ".join(fit.summary().notes)


def test_an_empty_out_of_bag_set_is_skipped():
    model = BootstrapScore(
        LinearRegression(),
        scoring="neg_mean_absolute_error",
        n_resamples=60,
        random_state=0,
    )
    with pytest.warns(ResampleWarning, match="nothing out of bag"):
        model.fit(np.c_[:3.0], [0, 1, 3])
    assert model.n_failed_ == sum(len(set(rows)) == 3 for rows in drawn_rows(3, 60, 0))
    assert np.isfinite(model.score_)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.ResampleWarning")
def test_test_rows_of_one_class_cost_only_the_scorer_that_needs_two():
    X, y = normal(30)[:, None], np.arange(30) < 4
    model = BootstrapScore(
        GaussianNB(),
        scoring=["accuracy", "roc_auc"],
        method="oob",
        n_resamples=40,
        random_state=0,
    )
    with pytest.warns(MissingTermWarning, match="'roc_auc'.*strata=y"):
        model.fit(X, y)
    assert model.distribution_.n_valid[1] < model.distribution_.n_valid[0]
    assert model.score_.notna().all()


def test_a_scorer_that_needs_probabilities():
    with pytest.raises(ValueError, match="'neg_log_loss' needs an output.*predict_proba"):
        BootstrapScore(LinearSVC(), scoring="neg_log_loss").fit(*classification())
    model = BootstrapScore(LogisticRegression(), scoring="neg_log_loss", n_resamples=5)
    assert -0.8 < model.fit(*classification()).score_ < -0.4


def test_auc_interval_agrees_with_delong():
    y = np.arange(2000) % 3 == 0
    score = y + normal(2000)
    wins = score[y][:, None] > score[~y]
    error = np.hypot(stats.sem(wins.mean(axis=0)), stats.sem(wins.mean(axis=1)))
    result = bootstrap_metric(y, score, "roc_auc", n_resamples=10_000, random_state=0)
    assert_allclose(result.estimate, wins.mean())
    assert_allclose(
        result.conf_int().iloc[0],
        stats.norm.interval(0.95, wins.mean(), error),
        atol=0.15 * error,
    )


@pytest.mark.slow
def test_paired_intervals_of_equally_good_models_cover_zero():
    rng, y, covered = np.random.default_rng(0), np.arange(150) % 2, []
    for _ in range(300):
        shared = y + rng.normal(size=150)
        models = {name: shared + rng.normal(size=150) / 2 for name in "ab"}
        result = bootstrap_metric(y, models, "roc_auc", n_resamples=400, random_state=rng)
        lower, upper = result.conf_int().loc["a - b"]
        covered.append(lower <= 0 <= upper)
    assert stats.binomtest(sum(covered), 300, 0.95).pvalue > 0.003
    assert result.summary().to_frame()["p_value"].isna().tolist() == [True, True, False]


LABELS = np.resize(["x", "y", "z"], 60)
GUESSES = np.resize(["x", "y", "z", "y"], 60)


@pytest.mark.parametrize(
    ("metric", "function", "y", "predictions"),
    [
        ("f1_macro", lambda *a: metrics.f1_score(*a, average="macro"), LABELS, GUESSES),
        ("accuracy", metrics.accuracy_score, LABELS, GUESSES),
        (metrics.cohen_kappa_score, metrics.cohen_kappa_score, LABELS, GUESSES),
        (
            "roc_auc",
            metrics.roc_auc_score,
            np.where(LABELS == "x", "no", "yes"),
            normal(60),
        ),
        (
            "neg_root_mean_squared_error",
            lambda *a: -metrics.root_mean_squared_error(*a),
            normal(60),
            normal(60, 1),
        ),
        (
            "roc_auc_ovr",
            lambda *a: metrics.roc_auc_score(*a, multi_class="ovr"),
            LABELS,
            np.random.default_rng(0).dirichlet([1] * 3, 60),
        ),
    ],
)
def test_any_metric_by_name_or_function(metric, function, y, predictions):
    result = bootstrap_metric(y, predictions, metric, n_resamples=5, random_state=0)
    expected = [function(y[rows], predictions[rows]) for rows in drawn_rows(60, 5, 0)]
    assert_allclose(result.replicates[:, 0], expected)


@pytest.mark.parametrize("metric", ["roc_auc", "average_precision"])
def test_resamples_of_one_class(metric):
    y, score = np.arange(20) < 2, normal(20)
    with pytest.warns(ResampleWarning, match="strata=y_true"):
        result = bootstrap_metric(y, score, metric, n_resamples=200, random_state=0)
    assert_array_equal(
        np.isnan(result.replicates[:, 0]),
        [rows.min() > 1 for rows in drawn_rows(20, 200, 0)],
    )
    assert bootstrap_metric(y, score, metric, strata=y, n_resamples=200).n_valid == 200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LABELS, GUESSES, "goodness"), "not a metric of scikit-learn"),
        ((LABELS, GUESSES, metrics.get_scorer("accuracy")), "a scorer takes a model"),
        ((LABELS, {"a": GUESSES[:9]}, "accuracy"), "'a'. has 9 rows"),
    ],
)
def test_bad_metrics(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bootstrap_metric(*arguments)

"""What newcomers try, and what they are told."""

import pandas as pd
import pytest
from helpers import classification, normal, regression
from scipy import stats
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV

from skboot import BootstrapVariance, ResidualBootstrapRegressor, Samples, bootstrap_test
from skboot.exceptions import ReliabilityWarning
from skboot.model_selection import bootstrap_metric, compare_candidates

X, y = classification()
model = LogisticRegression().fit(X, y)
labels = model.predict(X)


@pytest.mark.parametrize(
    ("predictions", "metric", "remedy"),
    [
        ({"a": model}, "accuracy", r"y_pred\['a'\] is a model. Pass its predictions"),
        ([labels, labels], "accuracy", "as a dict by name"),
        (pd.DataFrame({"a": labels, "b": labels}), "accuracy", "as a dict by name"),
        (model.predict_proba(X), "roc_auc", r"pass the column \[:, 1\]"),
        (labels, "auc", "not a metric .* 'roc_auc'"),
    ],
)
def test_metric_errors_name_the_remedy(predictions, metric, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        bootstrap_metric(y, predictions, metric)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: bootstrap_test(y, 5), "pass null=5"),
        (lambda: bootstrap_test(Samples(y, y)), r"bootstrap_test\(a, b\)"),
        (lambda: bootstrap_test(y, y, groups=Samples(y)), r"Samples\(of_x, of_y\)"),
        (lambda: BootstrapVariance().fit(y).p_values(null="a"), "Pass one number"),
        (
            lambda: ResidualBootstrapRegressor().fit(*regression()).test("x0"),
            r"test\('x0', X, y\)",
        ),
    ],
)
def test_errors_of_tests_name_the_remedy(call, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        call()


def test_two_samples_share_one_number_of_resamples():
    light, heavy = normal(20), normal(20, 1) ** 4
    fixed = bootstrap_test(light, heavy, n_resamples=9999, random_state=0)
    assert bootstrap_test(light, heavy, n_resamples="auto", random_state=0) == fixed


def test_an_index_in_another_order_is_pointed_out_wherever_rows_are_matched():
    truth = pd.Series(y)
    turned = pd.Series(range(len(y))).iloc[::-1]
    with pytest.warns(ReliabilityWarning, match=r"y.loc\[x.index\]"):
        bootstrap_test(truth, turned, paired=True, n_resamples=99)
    with pytest.warns(ReliabilityWarning, match=r"groups.loc\[y_true.index\]"):
        bootstrap_metric(truth, labels, "accuracy", groups=turned // 4)
    summary = bootstrap_metric(truth, truth.iloc[::-1], "accuracy").summary()
    assert "y_pred.loc[y_true.index]" in " ".join(summary.notes)
    search = GridSearchCV(Ridge(), {"alpha": [1, 2]}).fit(X, y)
    with pytest.warns(ReliabilityWarning, match=r"groups.loc\[X.index\]"):
        compare_candidates(search, pd.DataFrame(X), y, groups=turned // 4)


def test_a_wrapped_scipy_test_says_how_to_leave_out_its_p_value():
    a, b, few = normal(30), normal(30, 1), {"n_resamples": 50, "random_state": 0}
    whole = BootstrapVariance(stats.spearmanr, **few).fit(a, b)
    assert 'statistic="statistic"' in whole.summary().notes[0]
    alone = BootstrapVariance(stats.spearmanr, statistic="statistic", **few).fit(a, b)
    assert alone.estimate_.tolist() == [stats.spearmanr(a, b).statistic]

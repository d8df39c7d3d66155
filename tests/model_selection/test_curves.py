"""Curves and their bands, against scikit-learn and closed forms."""

import pickle
from unittest import mock

import numpy as np
import pytest
from helpers import drawn_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.calibration import calibration_curve
from sklearn.metrics import precision_recall_curve, roc_curve

from skboot._analysis import runner
from skboot.model_selection import bootstrap_curve

KINDS = ["roc", "precision_recall", "calibration"]


def scored(n=300, seed=0):
    rng = np.random.default_rng(seed)
    p = special.expit(2 * rng.normal(size=n))
    return (rng.random(n) < p) * 1, p


def test_each_curve_is_scikit_learns_on_the_same_rows():
    y, p = scored()
    grid, options = np.array([0.11, 0.37, 0.83]), {"n_resamples": 3, "random_state": 0}
    roc, precision = (
        bootstrap_curve(y, p, kind, grid=grid, **options) for kind in KINDS[:2]
    )
    calibration = bootstrap_curve(y, p, "calibration", **options)
    for i, rows in enumerate(drawn_rows(300, 3, 0)):
        own = y[rows], p[rows]
        assert_allclose(roc.replicates[i], np.interp(grid, *roc_curve(*own)[:2]))
        values, recall, _ = precision_recall_curve(*own)
        assert_allclose(precision.replicates[i], [values[recall >= r][-1] for r in grid])
        assert_allclose(calibration.replicates[i], calibration_curve(*own, n_bins=10)[0])


@pytest.mark.slow
@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from(KINDS), st.sampled_from([0, 1, 9]), st.booleans(), st.booleans())
def test_the_kernel_equals_refitting(kind, digits, weighted, clustered):
    y, p = scored(100, digits)
    models = {"a": p.round(digits), "b": p[::-1] ** 2}
    options = {
        "grid": None if digits else [1, 0.5, 0],
        "sample_weight": np.arange(100) % 4 / 3 if weighted else None,
        "groups": np.arange(100) // 5 if clustered else None,
        "n_resamples": 4,
        "interval": "padded",
        "random_state": 0,
    }
    fast, slow = (
        bootstrap_curve(y, models, kind, engine=e, **options) for e in ("auto", "refit")
    )
    assert_allclose(fast.replicates, slow.replicates, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_resamples_that_check_the_kernel_are_refitted(kind):
    with mock.patch.object(runner, "_refit", wraps=runner._refit) as refit:
        assert len(bootstrap_curve(*scored(), kind).replicates) == 2000
    assert refit.call_count == 2


def test_a_bin_of_one_class_has_the_bound_of_a_uniform_prior():
    y, p = np.repeat([0, 1, 1], [30, 30, 20]), np.repeat([0.52, 0.95], [60, 20])
    result = bootstrap_curve(y, p, "calibration", n_resamples=8000, random_state=0)
    assert result.to_frame().probability.tolist() == [0.55, 0.95]
    assert_allclose(
        result.conf_int().iloc[1],
        [stats.beta(21, 1).ppf(0.025), 1],
        atol=0.02,
    )
    clustered = bootstrap_curve(
        y, p, "calibration", groups=np.arange(80) // 4, random_state=0
    )
    assert clustered.conf_int().lower.iloc[1] == pytest.approx(
        stats.beta(6, 1).ppf(0.025), abs=0.05
    )


def test_only_the_corners_of_a_roc_curve_have_no_band():
    band = bootstrap_curve(*scored(), random_state=0).conf_int().to_numpy()
    assert band[[0, -1]].tolist() == [[0, 0], [1, 1]]
    assert (np.diff(band[1:-1]) > 0.01).all()


def test_labels_and_columns_follow_the_positive_class():
    y, p = scored()
    labels, both = np.where(y, "ill", "well"), np.c_[p, 1 - p]
    named = bootstrap_curve(labels, both, "calibration", pos_label="ill", random_state=0)
    assert_allclose(named.estimate, bootstrap_curve(y, p, "calibration").estimate)


def test_the_plot_draws_each_model_in_its_band():
    y, p = scored()
    result = pickle.loads(
        pickle.dumps(bootstrap_curve(y, {"_a": p, "$b$": 1 - p}, random_state=0))
    )
    pointwise, together = result.plot(), result.plot(simultaneous=True)
    assert_allclose(pointwise.lines_[1].get_ydata(), result.estimate[51:])
    assert (together.lower <= pointwise.lower).all()
    assert together.lower.sum() < pointwise.lower.sum() - 1
    legend = [text.get_text().strip() for text in together.ax_.get_legend().get_texts()]
    assert legend == ["_a", r"\$b\$", "chance"]
    assert type(result.contrast(np.eye(102)[5:7]).plot()).__name__ == "ForestDisplay"
    pyplot.close("all")


@pytest.mark.parametrize(
    ("y", "scores", "options", "message"),
    [
        ([0, 1, 1], [-1, 0.5, 2], {"curve": "calibration"}, "needs probabilities"),
        ([0, 1, 1], [[1, 2]] * 3, {}, "as a dict by name"),
        ([1, 1, 1], [1, 2, 3], {}, "needs two classes"),
        ([0, 1, 2], [1, 2, 3], {}, "against the rest"),
        ([0, 1, None], [1, 2, 3], {}, "none missing"),
        ([0, 1, 1], [1, 2, np.nan], {}, "y_score"),
        ([0, 1, 1], [1, 2, 3], {"grid": [0.5, 50]}, "from 0 to 1"),
        ([0, 1, 1], [1, 2, 3], {"pos_label": "yes"}, "not in y_true"),
        ([0, 1, 1], [1, 2, 3], {"curve": "pr"}, "precision_recall"),
    ],
)
def test_bad_input_is_named(y, scores, options, message):
    with pytest.raises(ValueError, match=message):
        bootstrap_curve(y, scores, **options)


def test_the_calibration_table_has_each_bins_mean_prediction():
    p = np.random.default_rng(0).beta(0.5, 4, 600)
    y = np.random.default_rng(1).random(600) < p
    result = bootstrap_curve(y, p, "calibration", grid=2, random_state=0)
    means = [p[p < 0.5].mean(), p[p >= 0.5].mean()]
    assert_allclose(result.to_frame()["mean_prediction"], means)
    assert f"{means[0]:.3g}" in str(result)

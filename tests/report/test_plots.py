import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import normal, regression
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV

from skboot import (
    AutoregressiveBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    plots,
)
from skboot.model_selection import compare_candidates
from skboot.simulation import simulate

matplotlib.use("agg")
X, y = regression()


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close("all")


def test_forest_draws_the_intervals(ax):
    frame = pd.DataFrame(X, columns=["a", r"$\bad$", "c" * 99])
    fit = BootstrapVariance(LinearRegression(), random_state=0).fit(frame, y)
    display = fit.plot(ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert_allclose([s[:, 0] for s in ax.collections[0].get_segments()], fit.conf_int())


def test_forest_rescales_terms_of_very_different_sizes(ax):
    fit = BootstrapVariance().fit((X + 1) * [1e6, 1, 1e-3])
    fit.plot(ax=ax)
    assert_allclose(ax.lines[0].get_xdata(), fit.estimate_ / fit.std_error_)
    assert "in standard errors" in ax.get_xlabel()


def test_histogram_qq_and_convergence(ax):
    fit = BootstrapVariance(n_resamples=999, random_state=0).fit(y)
    fit.plot(ax=ax)
    assert sum(bar.get_height() for bar in ax.containers[0]) == pytest.approx(1)
    assert_allclose(
        plots.QQDisplay.from_estimator(fit).quantiles, np.sort(fit.replicates_[:, 0])
    )
    curve = plots.ConvergenceDisplay.from_estimator(fit, term="mean")
    assert_allclose(
        curve.std_errors[[0, -1]], [fit.replicates_[:10].std(ddof=1), *fit.std_error_]
    )
    with pytest.raises(ValueError, match="no term 'median'"):
        plots.QQDisplay.from_estimator(fit, term="median")


def test_influence_names_the_outlier(ax):
    JackknifeSE().fit(np.r_[normal(20), 30]).plot(ax=ax)
    assert ax.texts[0].get_text() == "20"


def test_bands(ax):
    fit = ResidualBootstrapRegressor(random_state=0).fit(X, y)
    band = plots.BandDisplay.from_estimator(fit, X, y, feature=2, ax=ax)
    assert_allclose(band.upper, fit.predict_interval(X)[np.argsort(X[:, 2]), 1])
    forecast = AutoregressiveBootstrap(order=1).fit(y).forecast(3)
    assert_allclose(plots.BandDisplay.from_forecast(forecast, y).lower, forecast["lower"])


def test_candidates_come_best_first(ax):
    search = GridSearchCV(Ridge(), {"alpha": [100, 0.1]}).fit(X, y)
    compare_candidates(search, X, y).plot(ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "alpha=0.1",
        "alpha=100",
    ]


def test_simulation_plots(ax):
    table, samples = simulate(
        stats.norm(),
        0,
        BootstrapVariance(),
        n=[9, 20],
        n_resamples=[5, 9],
        n_samples=9,
        return_samples=True,
    )
    plots.SimulationDisplay.from_results(table, y="bagged_mse", x="n_resamples", ax=ax)
    assert_allclose(
        ax.containers[1].lines[0].get_ydata().astype(float), table["bagged_mse"][2:]
    )
    mixed = simulate(stats.norm(), 0, JackknifeSE(), n=9, n_samples=9)
    both = pd.concat([table, mixed])
    assert (
        len(plots.SimulationDisplay.from_results(both, x="n_resamples").ax_.containers) == 2
    )
    boxes = plots.SimulationBoxDisplay.from_results(samples).ax_
    assert boxes.get_yticklabels()[-1].get_text() == "n = 20, B = 9"


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        JackknifeSE().fit(y).plot()


def test_ratios_are_drawn_against_one_and_never_in_standard_errors_from_zero(ax):
    fit = BootstrapVariance(random_state=0).fit(X * [0.01, 1, 1] + [0, 7, -2])
    ratios = fit.distribution_.apply(np.exp)
    plots.ForestDisplay.from_estimator(ratios, null=1, ax=ax)
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[0].get_xdata(), np.exp(fit.estimate_))
    assert list(ax.lines[1].get_xdata()) == [1, 1]
    assert len(ratios.plot().ax_.lines) == 1  # With no null there is no line.


def test_plot_takes_a_term(ax):
    frame = pd.DataFrame(X, [f"row {i}" for i in range(len(X))], ["a", "b", "c"])
    frame.loc["row 7", "b"] = 40
    assert BootstrapVariance().fit(frame.drop("row 7")).plot(term=-1).name == "mean(c)"
    JackknifeSE().fit(frame).plot(term="mean(b)", ax=ax)
    assert ax.texts[0].get_text() == "row 7"


@pytest.mark.parametrize("make", [pd.date_range, pd.period_range])
def test_forecast_is_drawn_by_date_if_its_history_is_dated(ax, make):
    series = pd.Series(y, make("2001-01-01", periods=len(y), freq="D"))
    fit = AutoregressiveBootstrap(order=1).fit(series)
    dated = plots.BandDisplay.from_forecast(fit.forecast(2), series, ax=ax)
    assert list(dated.x) == list(pd.to_datetime(["2001-03-02", "2001-03-03"]))
    assert list(plots.BandDisplay.from_forecast(fit.forecast(2), y).x) == [1, 2]
    for wrong in (plots.BandDisplay.from_forecast, plots.BandDisplay.from_estimator):
        with pytest.raises(TypeError, match=r"from_forecast\(fit.forecast"):
            wrong(fit, 2)

"""Models of classes, of durations and of groups, against refits built by hand."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import bootstrap, drawn_rows
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from skboot import BlockBootstrap
from skboot.exceptions import ResampleWarning
from skboot.inspection import MarginalEffects

N = 180


def table():
    rng = np.random.default_rng(0)
    group = rng.permutation(N) // 6
    x, half, level = (
        rng.normal(size=N),
        rng.integers(2, size=N),
        rng.normal(size=(30, 4))[group],
    )
    y = (
        x * (1 + level[:, 1])
        + level[:, 0]
        + level[np.arange(N), 2 + half]
        + rng.normal(size=N) / 2
    )
    return pd.DataFrame(
        {
            "x": x,
            "y": y,
            "half": half,
            "grade": np.digitize(y, [-1, 1]),
            "seen": rng.random(N) < 0.8,
            "days": np.ceil(20 * rng.exponential(np.exp(-x / 2))),
            "group": [f"g{g}" for g in group],
        }
    )


FITS = {
    "MNLogit": lambda d: smf.mnlogit("grade ~ x + half", d).fit(disp=0),
    "OrderedModel": lambda d: OrderedModel(d.grade, d[["x", "half"]], distr="logit").fit(
        method="bfgs", disp=0
    ),
    "PHReg": lambda d: smf.phreg(
        "days ~ x", d, status=d.seen.to_numpy(), strata=d.half.to_numpy(), ties="efron"
    ).fit(),
    "GEE": lambda d: smf.gee(
        "grade ~ x",
        "group",
        d,
        exposure=1 + d.half,
        family=sm.families.Poisson(),
        cov_struct=sm.cov_struct.Exchangeable(),
    ).fit(),
    "MixedLM": lambda d: smf.mixedlm("y ~ x", d, re_formula="~x", groups="group").fit(
        reml=False
    ),
    "MixedLM of components": lambda d: smf.mixedlm(
        "y ~ x", d, re_formula="1", vc_formula={"h": "0 + C(half)"}, groups="group"
    ).fit(),
}


@pytest.mark.parametrize("name", FITS)
def test_replicates_equal_refits_in_workers_too(name):
    d, grouped = table(), name.startswith(("GEE", "Mixed"))
    result = FITS[name](d)
    fit = bootstrap(result, 2, n_jobs=2).fit()
    for values, rows in zip(
        fit.replicates_, drawn_rows(N, 2, 0, fit={"groups": d.group} if grouped else {})
    ):
        resample = d.take(rows).reset_index(drop=True).assign(group=np.arange(N) // 6)
        assert_allclose(
            values, np.ravel(FITS[name](resample).params, "F"), rtol=1e-3, atol=1e-4
        )
    if isinstance(result.params, pd.Series):
        assert list(fit.term_names_) == list(result.params.index)


def test_the_effects_of_a_multinomial_logit_are_statsmodels_own():
    result = FITS["MNLogit"](table())
    assert list(bootstrap(result, 2).fit().term_names_[2:4]) == ["1: half", "2: Intercept"]
    fit = bootstrap(result, 2, statistic=MarginalEffects("x")).fit()
    assert_allclose(fit.estimate_, result.get_margeff().margeff[0], atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*could not be estimated")
@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_resamples_that_do_not_converge_are_counted(method):
    d = table()[:40].assign(rare=np.arange(40) < 6)
    d.loc[:5, "grade"] = [0, 1, 2, 0, 1, 2]
    # Where a fit runs off, statsmodels 0.14.0 raises, and later versions stop.
    with pytest.warns(ResampleWarning, match="did not converge|Singular matrix"):
        fit = bootstrap(smf.mnlogit("grade ~ rare", d).fit(method=method, disp=0), 20).fit()
    cells = [
        d.take(rows).groupby(["rare", "grade"]).ngroups for rows in drawn_rows(40, 20, 0)
    ]
    assert fit.n_failed_ == sum(3 < count < 6 for count in cells) > 0


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_level_with_only_the_top_grade_has_no_ordered_fit(link):
    def result(d):
        return OrderedModel(d.grade, d[["rare", "x"]], distr=link).fit(
            method="bfgs", disp=0
        )

    d = table()[:60].assign(rare=1.0 * (np.arange(60) < 8))
    d.loc[:7, "grade"] = [1, 1, 2, 2, 2, 2, 2, 2]
    d["x"] = np.sin(np.arange(60))
    with pytest.warns(ResampleWarning, match="rule out a class"):
        fit = bootstrap(result(d), 20).fit()
    assert fit.n_failed_ == sum(rows.min() > 1 for rows in drawn_rows(60, 20, 0)) > 0
    with pytest.raises(ValueError, match="Merge rare levels"):
        bootstrap(result(d[2:]), 20).fit()


def test_a_models_own_groups_stay_whole():
    result = FITS["GEE"](table())
    with pytest.raises(ValueError, match="cuts through"):
        bootstrap(result).fit(groups=np.arange(N) % 9)
    with pytest.raises(ValueError, match="not periods"):
        BlockBootstrap(result).fit()


@pytest.mark.parametrize("name", ["OrderedModel", "MixedLM"])
def test_a_statistic_finds_the_parameters_by_name(name):
    result = FITS[name](table())
    named, plain = (bootstrap(result, 2, statistic=own).fit() for own in ("params", None))
    assert_allclose(named.replicates_, plain.replicates_)


def test_a_groups_own_effect_is_refused():
    result = smf.mixedlm("y ~ x", table(), groups="group").fit()
    with pytest.raises(ValueError, match="group's own effect"):
        bootstrap(
            result, statistic=lambda r: [v.iloc[0] for v in r.random_effects.values()]
        ).fit()


def test_a_fitted_structure_forgets_its_own_times():
    d = table()
    structure = partial(sm.cov_struct.Autoregressive, grid=False)
    unfitted, fitted = (
        smf.gee(
            "y ~ x",
            "group",
            d,
            time=d.days.to_numpy() + d.x.to_numpy(),
            cov_struct=structure(),
        )
        for _ in "ab"
    )
    assert_allclose(
        bootstrap(fitted.fit(), 2).fit().replicates_,
        bootstrap(unfitted, 2).fit().replicates_,
        atol=1e-4,
    )

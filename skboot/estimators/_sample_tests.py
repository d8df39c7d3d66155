"""Tests of a statistic of one sample, of two, or of pairs."""

from typing import Any

import numpy as np

from .._analysis import Analysis
from .._arguments import make_data
from .._checks import ALTERNATIVES, check_between, check_choice
from .._choice import SMALL_ROWS
from .._containers import Samples
from .._notes import warn_once
from .._numbers import check_numbers
from .._options import Options
from .._seeds import check_seed, model_seed, separate_seed
from ..inference._sample import Sample, Studentizer
from ..schemes import Independent
from ..targets import make_target
from ._testing import TEST_RESAMPLES, TestResult, count_extreme


def bootstrap_test(
    x: Any,
    y: Any = None,
    *,
    statistic: Any = "mean",
    null: float = 0.0,
    alternative: str = "two-sided",
    paired: bool = False,
    groups: Any = None,
    n_resamples: int = TEST_RESAMPLES,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> TestResult:
    """Test a statistic of one sample, or its difference between two.

    The observed t is compared with t on resamples in which the null hypothesis holds.
    For a statistic of location, that is the same as shifting the data to the null.

    Parameters
    ----------
    x, y : array-like
        One sample, or two.
    statistic : str or callable, default="mean"
        A built-in, or a function of one sample that returns a number. A function is
        studentized by 50 inner resamples up to 1,000 rows, and not at all beyond.
    null : float, default=0
        The statistic's value under the null hypothesis; for two samples, that of
        ``statistic(x) - statistic(y)``.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
    paired : bool, default=False
        Test the statistic of ``x - y``. "corr" and "ratio" take the pairs themselves.
    groups : array-like or Samples, default=None
        Labels of clusters: for two independent samples, ``Samples(of_x, of_y)``.
    n_resamples : int, default=9999
    n_jobs : int, default=None
    random_state : int, Generator or RandomState, default=None

    Returns
    -------
    TestResult
        ``statistic`` is t: for means, that of Student's or Welch's test. ``pvalue``
        is never 0.

    Examples
    --------
    >>> from skboot import bootstrap_test
    >>> result = bootstrap_test(range(10, 40), range(30), random_state=0)
    >>> round(result.statistic, 2), result.pvalue < 0.001
    (4.4, True)
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    check_between("null", null, -np.inf, np.inf)
    seed = check_seed(random_state)
    joint = isinstance(statistic, str) and statistic in ("corr", "ratio")
    if paired and y is None:
        raise ValueError("paired=True needs two samples. Pass y, or paired=False.")
    if paired and not joint:
        pairs = make_data(x, y)
        x = check_numbers(pairs.X, "x", "A paired test")
        x, y = np.squeeze(x - check_numbers(pairs.y, "y", "A paired test")), None
    if y is None or paired:
        samples = [make_data(x, y, groups=groups)]
    elif joint:
        if statistic == "corr":
            raise ValueError('"corr" needs pairs. Pass paired=True.')
        samples = [make_data(Samples(x, y), groups=groups)]
    elif groups is None or isinstance(groups, Samples):
        labels = (None, None) if groups is None else groups
        samples = [make_data(s, groups=g) for s, g in zip((x, y), labels, strict=True)]
    else:
        raise ValueError("For two samples, pass groups=Samples(of_x, of_y).")

    each = []
    for i, data in enumerate(samples):
        target = make_target(statistic, None, data, model_seed(seed))
        if len(target.names) > 1:
            raise ValueError(
                f"The statistic has {len(target.names)} terms, but a test needs one. Pass "
                "one column, or use BootstrapVariance(...).p_values()."
            )
        studentized = data.n <= SMALL_ROWS and target.smooth is not False
        interval = "symmetric" if studentized else "percentile"
        options = Options(n_resamples, interval, n_jobs=n_jobs, accelerate=False)
        analysis = Analysis(target, Independent(), options, separate_seed(seed, i))
        warn_once(analysis.notes)
        sample = analysis.sample
        if sample.standard_errors is None or target.smooth is False:
            fixed = np.tile(sample.std_error, (len(sample.replicates) + 1, 1))
            sample = Sample(
                sample.estimate, sample.replicates, standard_errors=Studentizer(fixed)
            )
        each.append(sample)
    sample = each[0] if len(each) == 1 else _difference(*each)
    std_error = sample.studentizer.std_error[0]
    if not std_error > 0:
        raise ValueError(
            "The statistic's standard error is 0, so it cannot be tested. Check whether "
            "the data are constant."
        )
    t = float((sample.estimate[0] - null) / std_error)
    return TestResult(t, count_extreme(t, sample.pivots[:, 0], alternative))


def _difference(a: Sample, b: Sample) -> Sample:
    own = Studentizer(np.hypot(a.studentizer.std_errors, b.studentizer.std_errors))
    return Sample(a.estimate - b.estimate, a.replicates - b.replicates, standard_errors=own)

"""Programs written against each release give the results that they gave then.

The programs are in programs/. Their results, and for 0.2.0 their pickled fits, are in
stored/. They came from running this file as a script against each release, and are never
written again. A result that must change gets an entry in `CHANGED`, and its reason goes
on the manual's upgrading page.
"""

import inspect
import json
import lzma
import pickle
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from programs import release_0_1, release_0_2

import skboot

FOLDER = Path(__file__).parent / "stored"
PROGRAMS = {"0.1.0": release_0_1, "0.2.0": release_0_2}
CHANGED = {
    "0.1.0": {
        "aspirin": "Several samples of 4,096 rows or more are drawn in tiles.",
        **dict.fromkeys(
            ["wild", "wild test", "least squares of clusters"],
            "Clusters are studentized by CR3.",
        ),
        "sieve": "A persistent series has fewer degrees of freedom.",
        "clusters": "The errors of small strata are rescaled.",
    },
    "0.2.0": {},
}
"""The cases that no longer give the recorded result, each with the reason."""
NEW_DEFAULT = {
    "0.1.0": {
        *("scheme Bayesian()", "scheme Smoothed()", "many rows", "pairs", "vectorized"),
        *("scheme Parametric(distribution='norm')", "function", "function of a frame"),
        *("function that looks up by cluster", "metrics of two models", "predictions"),
        *("simulated classes", "pipeline", "macro average", "lasso", "components"),
        *("search", "leave-one-out tuning", "logistic", "poisson", "logit"),
    },
    # Small GLMs are studentized, and the wild test of few clusters is inverted.
    "0.2.0": {"logistic", "poisson", "logit", "wild"},
}
"""The cases with another default interval. Their other numbers are as recorded."""
CHANGED_PARTS = {
    "printed": ("1",),  # LaTeX marks a fragile p-value with a dagger.
    "forest": ("lower", "upper"),  # An importance's interval stays within 0 and 1.
    # Some of their terms have a posterior, so `interval` is "mixed".
    **dict.fromkeys(["scorecard", "each class's recall"], ("interval",)),
}
"""The parts of a case that differ from every release's record."""
UNRELEASED = {"combine", "summary_table", "RankDisplay", "ReplicateWeights", "variance_cv"}
"""The public names that no recorded release has."""
LIBRARIES = {"sklearn": "scikit-learn", "pandas": "pandas", "statsmodels": "statsmodels"}
"""Their objects load only in the version that stored them."""


def recorded(result):
    """A result as nested lists and dicts of numbers and text."""
    if hasattr(result, "distribution_"):
        return {"n_resamples": result.n_resamples_, **recorded(result.distribution_)}
    if isinstance(result, skboot.Distribution):
        some = result.replicates[:3].tolist()
        return {"interval": result.interval, "first": some, **recorded(result.summary())}
    if isinstance(result, skboot.Summary | skboot.model_selection.Comparison):
        return recorded(result.to_frame())
    if isinstance(result, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(result).rename(index=str, columns=str)
        return {"index": list(frame.index), **frame.to_dict("list")}
    if isinstance(result, list | tuple):
        return {str(i): recorded(part) for i, part in enumerate(result)}
    return np.asarray(result).tolist()


def result_of(call):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too few for the tails")
        return call()


@cache
def found_now(call):
    """The programs share cases, which are run once."""
    return recorded(result_of(call))


@cache
def record_of(release):
    return json.loads((FOLDER / f"release_{release}.json").read_text())


@cache
def pickles_of(release):
    stored = FOLDER / f"release_{release}.pickle.xz"
    return pickle.loads(lzma.decompress(stored.read_bytes()))


def assert_same(found, expected, where):
    if isinstance(expected, dict):
        for key, part in expected.items():
            assert_same(found[key], part, f"{where}, {key}")
    elif np.asarray(expected).dtype.kind == "U":
        assert found == expected, where
    else:
        assert_allclose(found, expected, rtol=1e-6, atol=1e-8, err_msg=where)


@pytest.mark.parametrize("case", release_0_2.CASES)
@pytest.mark.slow
def test_each_result_is_that_of_every_release_that_has_it(case):
    for release, program in PROGRAMS.items():
        if case not in program.CASES or case in CHANGED[release]:
            continue
        expected, changed = record_of(release)[case], CHANGED_PARTS.get(case, ())
        if case in NEW_DEFAULT[release]:
            changed += ("interval", "lower", "upper", "p_value")
        if changed:
            expected = {k: v for k, v in expected.items() if k not in changed}
        assert_same(found_now(program.CASES[case]), expected, f"{case} in {release}")


def test_each_pickled_fit_shows_the_numbers_that_it_showed_when_stored():
    stored, loaded = pickles_of("0.2.0"), 0
    others = [m for m, name in LIBRARIES.items() if version(name) != stored["versions"][m]]
    for case, pickled in stored["fits"].items():
        if not any(module.encode() in pickled for module in others):
            expected = record_of("0.2.0")[case]
            if "interval" in CHANGED_PARTS.get(case, ()):
                expected = expected | {"interval": "mixed"}
            found = {"n_resamples": expected.get("n_resamples")}  # Only estimators have it.
            assert_same(found | recorded(pickle.loads(pickled)), expected, case)
            loaded += 1
    assert loaded >= 40


def test_the_program_uses_each_public_name():
    source = inspect.getsource(release_0_1) + inspect.getsource(release_0_2)
    source += json.dumps(record_of("0.2.0"))  # It names the warnings that were raised.
    modules = [skboot, *filter(inspect.ismodule, map(vars(skboot).get, skboot.__all__))]
    results = {"Distribution", "Summary", "Comparison", "MonteCarloWarning"}
    names = {name for module in modules for name in module.__all__} - results - UNRELEASED
    assert [name for name in names if name not in source] == []


def write(release):
    """A fit that holds a lambda, or a formula's namespace, has no pickle."""
    lines, fits = [], {}
    for case, call in PROGRAMS[release].CASES.items():
        result = result_of(call)
        lines.append(f"{json.dumps(case)}: {json.dumps(recorded(result))}")
        if hasattr(result, "summary"):
            try:
                fits[case] = pickle.dumps(result)
            except (pickle.PicklingError, AttributeError):
                fits[case] = pickle.dumps(result.distribution_)
    with open(FOLDER / f"release_{release}.json", "x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
    versions = {module: version(name) for module, name in LIBRARIES.items()}
    with lzma.open(FOLDER / f"release_{release}.pickle.xz", "x") as file:
        pickle.dump({"versions": versions, "fits": fits}, file)


if __name__ == "__main__":
    write(skboot.__version__)

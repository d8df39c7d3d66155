"""`BootstrapImportance`: permutation importance, on rows that the fit did not see.

The model is cross-validated. Each fold's model predicts its held-out rows as they are, and
again for each column, with that column's values taken from random rows of all the data. So
shuffling costs predictions, and no more fits. Column j's importance is ::

    the score of the intact rows - the score with column j shuffled

`CrossValidation` gives replicates of all these scores on the same resamples, as it does for
`cross_val_interval`. The importances' replicates are their differences. A model that is
trained already needs no folds, and goes to `_frozen.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.frozen import FrozenEstimator

from .._analysis.options import Options
from .._analysis.stages import Analysis
from .._checks import Array, check_integer
from .._data.tables import InputTable
from .._data.terms import chosen_terms, unique_names
from .._process import leaves_process_unchanged
from .._resamples.seeds import check_seed
from ..estimators._base import BaseResampler
from ..inference._derived import linear_combination
from ..inference._distribution import Distribution
from ..model_selection._backtest import folds_for
from ..model_selection._cross_validation import CrossValidation
from ..model_selection._partitions import CrossFits
from ..model_selection._scorable import Scorable
from ..model_selection._scoring import is_several
from ..targets import is_statsmodels
from ..targets._statistic import Presentation
from ._frozen import fall_contrasts, frozen_falls


class BootstrapImportance(BaseResampler):
    """How much a model's score on new rows falls when each input column is shuffled.

    The scores are cross-validated, so a column that the model has only memorized is worth
    nothing, and can be tested against 0. The intervals count the variation of training, as
    those of `cross_val_interval` do, and cost as many fits. Of two columns that hold the
    same information, a model may rely on either.

    Parameters
    ----------
    estimator : estimator or statsmodels model
        A scikit-learn model, pipeline or search, which is cloned; or a statsmodels model
        or result, which brings its own data. A ``FrozenEstimator`` is not fitted again, so
        pass `fit` rows that it has not seen. Only those are resampled, and each is shuffled
        `n_repeats` times.
    scoring : str or callable, default=None
        One scorer. None is the model's own, and for statsmodels the mean squared error.
    features : dict or list, default=None
        Sets of columns to shuffle together, by name, such as ``{"region": ["north",
        "south"]}``; or a list of columns and such sets. None is each column on its own.
    terms : list of str or callable, default=None
        Which of those to shuffle: their names, or a function of a name. None is all.
    cv, n_repeats, n_resamples, interval
        As in `cross_val_interval`.
    confidence_level, on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Attributes
    ----------
    score_ : float
        The cross-validated score, or a frozen model's, with no column shuffled.
    term_names_, estimate_, std_error_, distribution_, estimator_
        And the other attributes of `BootstrapVariance`.

    References
    ----------
    Breiman, L. (2001). Random forests. Machine Learning, 45, 5-32.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot.inspection import BootstrapImportance
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> importance = BootstrapImportance(LinearRegression(), random_state=0)
    >>> (importance.fit(X[["age", "bmi"]], y).p_values() < 0.01).tolist()
    [False, True]
    """

    features = None  # For the pickles of a release that had no such parameter.

    def __init__(
        self,
        estimator: Any,
        *,
        scoring: Any = None,
        features: Any = None,
        terms: Any = None,
        cv: Any = 10,
        n_repeats: int = 3,
        n_resamples: int | str = "auto",
        interval: str = "auto",
        confidence_level: float = 0.95,
        on_failure: str = "warn",
        engine: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.scoring = scoring
        self.features = features
        self.terms = terms
        self.cv = cv
        self.n_repeats = n_repeats
        self.n_resamples = n_resamples
        self.interval = interval
        self.confidence_level = confidence_level
        self.on_failure = on_failure
        self.engine = engine
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    @leaves_process_unchanged
    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        sample_weight: Any = None,
        **params: Any,
    ) -> Self:
        """Fit without each fold, and score that fold with each column shuffled in turn.

        The arguments are as in `BootstrapVariance.fit`.
        """
        options, seed = Options.of(self), check_seed(self.random_state)
        if is_several(self.scoring):
            raise ValueError("scoring must be one scorer. Fit once for each.")
        by_row = {"groups": groups, "strata": strata, "sample_weight": sample_weight}
        is_frozen = isinstance(self.estimator, FrozenEstimator)
        given = self.estimator.estimator if is_frozen else self.estimator
        if is_frozen and is_statsmodels(given):
            raise TypeError(
                "A statsmodels result cannot be frozen. Pass it as it is, to be "
                "cross-validated."
            )
        model = Scorable.of(given, X, y, seed, params=params, **by_row).scored_by(
            self.scoring
        )
        data, scoring = model.data, model.scoring(self.scoring)
        table = model.table or InputTable(data.X, "BootstrapImportance")
        sets = _column_sets(table, self.features, self.terms)
        shuffled = partial(_shuffled, table, [*sets.values()])
        if is_frozen:
            repeats = check_integer("n_repeats", self.n_repeats, 1)
            fitted = given
            analysis, score = frozen_falls(
                given, data, scoring, shuffled, [*sets], repeats, options, seed
            )
        else:
            folds = folds_for(data, self.cv, self.n_repeats, options, seed)
            fits = CrossFits(model.estimator, data, [scoring], seed)
            fits.variants = partial(_with_random_donors, shuffled, data.n, data.weights)
            with model.workers():
                folds.run([fits])
            fitted = fits.refitter.fitted if model.result is None else model.result
            analysis, score = _cross_validated_falls(folds, fits, [*sets])
        analysis = replace(analysis, presentation=Presentation(one_unit=True))
        score_name = scoring if isinstance(scoring, str) else "the score"
        title = f"BootstrapImportance: the fall in {score_name} when a column is shuffled"
        self.distribution_ = Distribution(analysis.inference(title))
        self.estimator_, self.score_ = fitted, score
        self.engine_ = analysis.engine
        self.n_resamples_ = analysis.n_resamples
        self.n_failed_ = analysis.n_failed
        self._refit_reason = analysis.refit_reason
        return self


def _column_sets(table: InputTable, features: Any, terms: Any) -> dict[str, list[int]]:
    """The positions of the columns that are shuffled together, by their term's name."""
    sets: list[tuple[str, list[int]]]
    if features is None:
        sets = [(name, [j]) for j, name in enumerate(table.names)]
    elif isinstance(features, Mapping):
        sets = [(str(name), table.positions(columns)) for name, columns in features.items()]
    else:
        listed = (
            features
            if np.iterable(features) and not isinstance(features, str)
            else [features]
        )
        found = map(table.positions, listed)
        sets = [(" & ".join(table.names[j] for j in each), each) for each in found]
    if not sets:
        raise ValueError("features is empty. Pass some columns' names, or None.")
    names = unique_names(name for name, _ in sets)
    chosen = chosen_terms(terms, names)
    return {names[j]: sets[j][1] for j in (range(len(sets)) if chosen is None else chosen)}


def _cross_validated_falls(
    folds: CrossValidation, fits: CrossFits, labels: list[str]
) -> tuple[Analysis, float]:
    """The analysis of the fall in the score for each label, and the intact score."""
    # Variant 0 is the intact rows, and each later one has some columns shuffled.
    scored = [fits.scored(0, folds.rows, variant) for variant in range(1 + len(labels))]
    scores = folds.analysis(["the score", *labels], scored)
    falls = fall_contrasts(len(labels))
    replication = linear_combination(scores.replication, falls)
    setting = scores.setting
    if replication.studentizer is None:  # A backtest's standard errors may not carry over.
        setting = replace(setting, facts=replace(setting.facts, has_std_errors=False))
    analysis = replace(
        scores,
        names=tuple(labels),
        replication=replication,
        range=scores.range.combined(falls),
        setting=setting,
    )
    return analysis, float(scores.replication.estimate[0])


def _with_random_donors(
    shuffled: Callable[[Array, Array], Any],
    n: int,
    weights: Array | None,
    rows: Array,
    rng: np.random.Generator,
) -> Any:
    """`shuffled` for some rows, with donors from all the n rows of the table."""
    if weights is None or not np.ptp(weights):
        return shuffled(rows, rng.permutation(n)[: len(rows)])
    # A row lends its values as often as it counts.
    return shuffled(rows, rng.choice(n, len(rows), p=weights / weights.sum()))


def _shuffled(table: InputTable, sets: list[list[int]], rows: Array, donors: Array) -> Any:
    """Copies of the inputs at `rows`, one below another: ((1 + sets) * rows, p).

    The first copy is intact. In each other, one set of columns has the `donors`' values.
    """
    changes = [{j: table.column(j).take(donors) for j in columns} for columns in sets]
    return table.stacked(rows, [{}, *changes])

"""Fitting a model without each fold of several partitions, and scoring any rows by them.

A *partition* gives each row the number of its fold, (n,). `CrossFits` fits one model to the
rows outside each fold, and keeps a `Fold` of each fit. It uses the runner that refits
resamples, with a plan whose "resamples" are those training sets. Afterwards `scored` gives,
for each partition, a function that scores any rows by their out-of-fold outputs.

A score such as an AUC ignores one model's level and scale, but on pooled folds it feels how
those differ between the fits. If that matters, the fits are first *aligned* on some rows
that they all predict. `cross_val_interval` and `BootstrapImportance` make the `CrossFits`,
and `CrossValidation` runs them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import check_scoring

from .._analysis.findings import failure_notes
from .._analysis.options import Options
from .._analysis.progress import Progress
from .._analysis.runner import Job, run
from .._checks import Array
from .._data.containers import n_rows, take_rows
from .._data.dataset import Data
from .._data.fingerprints import fingerprint
from .._data.labels import classes_of
from .._data.ranges import Range
from .._forms.metrics import MetricForm
from .._notes import Note
from .._process import quietly
from .._resamples.batch import CountBatch
from .._resamples.computable import Computable
from .._resamples.plan import Plan
from .._resamples.seeds import FIXED_SEED, model_seed
from ..exceptions import ReliabilityWarning
from ..targets.scikit_learn._input import offsets_of
from ..targets.scikit_learn._refit import Refitter
from ..targets.scikit_learn._structure import unwrap
from ._in_time import Split
from ._out_of_fold import Fold, out_of_fold
from ._replay import form_of, outputs_of
from ._score_target import Score, needing_classes
from ._scorer_trials import TriedScorer, with_mixed_responses
from ._scoring import apply_scorer

REFERENCE_ROWS = 200
"""The rows on which the folds' fits are compared. Their levels differ alike on any."""
DISTORTION = 0.5
"""The standard errors by which the fits' own levels may move a pooled score unheeded."""
SMALL_FOLD = 20
"""A fold of fewer rows, once resampled, is too small for any score but a mean."""
TRIAL_RESAMPLES = 20
"""The resamples behind the standard error that `DISTORTION` multiplies. It only settles a
yes or no, so a rough one will do."""
TOTAL_TOLERANCE = 1e-9
"""A score is a total if doubling the rows doubles it to within this share, which allows
only for rounding."""


def partition(
    data: Data, classes: Array | None, count: int, rng: np.random.Generator
) -> Array:
    """Each row's fold, (n,), from 0 to ``count - 1``.

    Clusters stay whole, and strata and classes are spread evenly over the folds.
    """
    unit = data.unit_codes
    sizes = np.bincount(unit)
    # Sort the units by their mean stratum code, then their mean class code, then by chance.
    labelings = [codes for codes in (classes, data.strata) if codes is not None]
    keys = [np.bincount(unit, codes) / sizes for codes in labelings]
    order = np.lexsort([rng.random(len(sizes)), *keys])
    # Like units are now neighbours, and each run of them is dealt to the folds at random.
    dealt = rng.permuted(np.tile(np.arange(count), (len(sizes) // count + 1, 1)), axis=1)
    folds = np.empty(len(sizes), np.intp)
    folds[order] = dealt.ravel()[: len(sizes)]
    return folds[unit]


def fold_splits(folds: Array) -> list[Split]:
    """The training and test rows of each fold of a partition."""
    return [
        (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))
        for fold in range(folds.max() + 1)
    ]


class _TrainingSets(Plan):
    """The training rows of each split in turn."""

    repeats_rows = False

    def __init__(self, data: Data, splits: list[Split]) -> None:
        super().__init__(data)
        self.splits = splits

    def draw(self, start: int, size: int, rng: np.random.Generator) -> CountBatch:
        chosen = self.splits[start : start + size]
        counts = [np.bincount(train, minlength=self.data.n) for train, _ in chosen]
        return CountBatch(self.data, np.array(counts))


class Scored(NamedTuple):
    """One model's out-of-fold scores by one scorer, on every partition."""

    scores: list[Score]
    """For each partition, the function that scores any rows."""
    form: MetricForm | None
    """The form of those scores, with a column for each partition, if the metric has one."""
    of_scores: bool
    """Whether the scorer reads another output than ``predict``, such as probabilities."""
    range: Range


def tried_on(scoring: Any, model: Any, given: Data, classes: Array | None) -> TriedScorer:
    """Try a scoring on the full fit. A score that is a total, or not finite, raises."""
    data, scorer = with_mixed_responses(given), check_scoring(model, scoring)
    with quietly():
        score = apply_scorer(scorer, model, data.copy())
        twice = apply_scorer(scorer, model, data.take(np.tile(np.arange(data.n), 2)))
    if not np.isfinite(score):
        raise ValueError("The score is not finite on the full data. Check the scorer.")
    if score and np.isclose(twice, 2 * score, rtol=TOTAL_TOLERANCE, atol=0):
        raise ValueError(
            "The score is a total, which grows with the number of rows. Pass as "
            "scoring a function of (model, X, y) that divides it by len(X)."
        )
    if not (is_classifier(model) or is_regressor(model)):
        # Each fold's model numbers its clusters its own way, so nothing is pooled.
        return TriedScorer(scorer)
    return TriedScorer.of(scoring, model, given, classes)


def scored(
    tried: TriedScorer,
    versions: list[tuple[list[Fold], int]],
    data: Data,
    classes: Array | None,
    positions: Data,
    aligned: bool = False,
) -> Scored:
    """The scores of the data's rows in each version: some folds, and a variant of those.

    `positions` is what will be resampled: a data set whose X is the rows' positions.
    """
    pairs = [
        out_of_fold(tried, folds, data, variant, aligned) for folds, variant in versions
    ]
    scores = [score for score, _ in pairs]
    if tried.replayed is not None:
        # One call tells each replay which output is read, or finds it missing.
        for score in scores:
            score(positions.X, positions.weights)
    replays = [replay for _, replay in pairs if replay is not None]
    if not replays:
        return Scored(scores, None, False, tried.range(data.y))
    form = form_of(replays, data.y, positions)
    of_scores = replays[0].asked != "predict"
    of_labels = classes is not None and not of_scores
    if of_labels and (form is None or form.needs_every_class):
        scores = [
            needing_classes(score, data.y, replay.outputs["predict"], positions)
            for score, replay in zip(scores, replays)
        ]
    return Scored(scores, form, of_scores, tried.range(data.y))


class CrossFits(Computable):
    """A model fitted without each fold. Call `run`, and then `scored` for each scoring.

    `variants` may change the inputs of the held-out rows. From those rows and a generator,
    it gives several versions of them, one after another.
    """

    variants: Callable[[Array, np.random.Generator], Any] | None = None
    estimate = np.zeros(1)
    """A placeholder. The runner asks for terms, but only the fits are wanted."""

    def __init__(self, estimator: Any, data: Data, scorings: list[Any], seed: int) -> None:
        if not hasattr(estimator, "fit") or isinstance(estimator, type):
            raise TypeError(
                f"{estimator!r} is not an estimator. Pass a scikit-learn estimator, or a "
                "dict of them by name."
            )
        self.data, self.seed = data, seed
        self.refitter = Refitter(estimator, data, model_seed(seed))
        self.refitter.rehearse()
        model = self.refitter.fitted
        self.classes = classes_of(data.y) if is_classifier(estimator) else None
        self.scorers = [
            tried_on(scoring, model, data, self.classes) for scoring in scorings
        ]
        calls_models = any(tried.replayed is None for tried in self.scorers)
        self.offsets, self.notes = offsets_of(
            model, data, "" if calls_models else "predict"
        )
        self._aligns: dict[int, bool] = {}
        """For each scoring, whether the folds are aligned. All its variants share that."""

    def meaning(self, which: int) -> Hashable:
        """A key for the metric behind scoring number `which`, when that is None.

        Models with equal keys have ``score`` methods that can be compared. The key is the
        metric's name if that is known, or else the method and any search's scoring.
        """
        fitted, replayed = self.refitter.fitted, self.scorers[which].replayed
        if isinstance(replayed, str):
            return replayed
        final_step = unwrap(fitted)[1]
        return type(final_step).score, repr(getattr(fitted, "scoring", None))

    def fit(self, data: Data, seed: int) -> Fold:
        """Fit one training set, and keep what the scorers need of the held-out rows."""
        rows = self._tests[fingerprint([np.sort(data.positions)])]
        model = self.refitter.fit(data, seed).model
        rng = np.random.default_rng(seed)
        X = self.variants(rows, rng) if self.variants else take_rows(self.data.X, rows)
        source_rows = np.resize(rows, n_rows(X))  # The rows, repeated for each variant.
        offsets = {
            name: take_rows(values, source_rows) for name, values in self.offsets.items()
        }
        places = self._tested.searchsorted(rows)
        fold = Fold.of(model, places, X, self.scorers, self.classes, offsets)
        if not any(tried.ignores_level for tried in self.scorers):
            return fold
        reference_rows = np.random.default_rng(FIXED_SEED).permutation(self.data.n)[
            :REFERENCE_ROWS
        ]
        reference = outputs_of(model, take_rows(self.data.X, reference_rows), self.classes)
        if is_classifier(model):
            del reference["predict"]  # Labels have no level to align.
        return replace(fold, reference=reference)

    def terms(self, fit: Fold, data: Data) -> Array:
        return self.estimate

    def run(self, partitions: list[list[Split]], options: Options) -> None:
        """Make all the fits, and set `folds`, a list of `Fold` objects for each partition.

        Each partition must test the same rows, which become `tested`. One failed fit is an
        error, since its fold's rows would have no predictions.
        """
        splits = [split for each in partitions for split in each]
        self._tests = {fingerprint([np.sort(train)]): test for train, test in splits}
        self._tested = np.sort(np.concatenate([test for _, test in partitions[0]]))
        every_row = len(self._tested) == self.data.n
        self.tested = self.data if every_row else self.data.take(self._tested)
        plan, count = _TrainingSets(self.data, splits), len(splits)
        with Progress(options.progress) as progress:
            job = Job(plan, self, self.seed, keep=count)
            outcome = run(job, count, n_jobs=options.n_jobs, progress=progress)
        if outcome.n_failed:
            raise ValueError(
                f"The model failed in {outcome.n_failed} of {count} fits. It "
                "must be able to train on half of the rows, or on a backtest's first fold, "
                "and predict the rest, so merge any class that has only a row or two. "
                f"The first cause: {outcome.cause}"
            )
        self.notes += tuple(failure_notes(outcome, 0))
        fits = iter(outcome.fits)
        self.folds = [[next(fits) for _ in each] for each in partitions]

        for tried in self.scorers:
            if tried.replayed is None:
                self.notes += self._review_small_folds(tried)

    def _review_small_folds(self, tried: TriedScorer) -> tuple[Note, ...]:
        """Warn if a score that is no mean over the rows must be taken fold by fold."""
        folds, data, model = self.folds[0], self.tested, self.refitter.fitted
        if data.n >= SMALL_FOLD * len(folds):
            return ()
        # Give every fold the same model. A mean over the rows is then the same whether it
        # is taken fold by fold or on all of them at once.
        with_full_fit = [
            replace(fold, model=model, inputs=[take_rows(data.X, fold.rows)])
            for fold in folds
        ]
        with suppress(ValueError), quietly():
            by_folds = out_of_fold(tried, with_full_fit, data)[0](
                np.arange(data.n), data.weights
            )
            if np.isclose(by_folds, apply_scorer(tried.scorer, model, data.copy())):
                return ()
        text = (
            "The scorer needs each fold's own model, and is no mean over the rows. It is "
            f"unsteady on folds of {data.n // len(folds)} rows, so its standard error may "
            "be far too large. Pass a smaller cv, or a scorer that reads only predictions."
        )
        return (Note(text, ReliabilityWarning),)

    def scored(self, which: int, positions: Data, variant: int = 0) -> Scored:
        """The out-of-fold scores by scoring number `which`, on one variant of the inputs.

        `positions` is what will be resampled: a data set whose X is the rows' positions.
        """
        tried = self.scorers[which]
        try:
            if which not in self._aligns:
                # The first partition is into folds, and the last into halves.
                self._aligns[which] = tried.ignores_level and any(
                    self._pooling_distorts(tried, folds, positions)
                    for folds in (self.folds[0], self.folds[-1])
                )
            versions = [(folds, variant) for folds in self.folds]
            aligned = self._aligns[which]
            return scored(tried, versions, self.tested, self.classes, positions, aligned)
        except AttributeError as error:
            raise ValueError(
                "A class is absent from some training rows, so they give no decision "
                "values for it. Merge it with another class."
            ) from error
        except ValueError as error:
            if self.classes is None or np.isin(self.classes, self.tested.y).all():
                raise
            raise ValueError(
                "A class occurs only in rows that are never tested, such as a backtest's "
                "first, and the scorer needs every class. Test from an earlier row, or "
                "pass a scorer that is given its labels."
            ) from error

    def _pooling_distorts(
        self, tried: TriedScorer, folds: list[Fold], positions: Data
    ) -> bool:
        """Whether aligning the fits moves the score over `DISTORTION` standard errors."""
        pooled, _ = out_of_fold(tried, folds, self.tested, aligned=False)
        aligned, _ = out_of_fold(tried, folds, self.tested, aligned=True)
        rng = np.random.default_rng(FIXED_SEED)
        draws = rng.integers(positions.n, size=(TRIAL_RESAMPLES, positions.n))
        replicates = []
        for resample in map(positions.take, draws):
            with suppress(ValueError), quietly():  # It may lack a class.
                replicates.append(aligned(resample.X, resample.weights))
        with quietly():
            rows, weights = positions.X, positions.weights
            gap = aligned(rows, weights) - pooled(rows, weights)
            return bool(abs(gap) > DISTORTION * np.nanstd(replicates))

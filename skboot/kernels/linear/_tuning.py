"""Repeating a model's cross-validated choice of penalty within each resample.

A resample is a vector of counts of the n rows, and so is each of its training and test
sets: its counts times a mask. So b resamples with s splits make b * s training sets, which
the usual solvers fit as one batch. Each resample then takes the penalty with the best mean
score over its splits, and is fitted as a whole with that penalty.

`ModelKernel` uses a `SearchTuner` for a search over a list of candidates, and a `PathTuner`
for `LassoCV` and `ElasticNetCV`. Both predict in the orthonormal basis Z, (n, q), of the
fixed features. A fit's *point* is the vector that Z turns into its linear predictor.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._checks import Array
from ..._forms.model import Objective, PenaltyPath, Search
from .._scores import scores_of
from ._lasso import Centred, Lasso
from ._sample import Sample, Sampler

Solver = Callable[[Sample], Array]
"""From b resamples to their coefficients, (b, outputs, width); NaN asks for a refit."""
SAME_SCORE = 0.02
"""The share of the splits' spread by which a solver's tolerance may move a mean score."""
FLIPPED_ROWS = 5
"""The rows that a solver's tolerance may move across a classifier's threshold."""
SCORE_PRECISION = 1e-3
"""The share of the scores' size by which they may differ even if the splits all agree."""
PATH_RTOL, PATH_ATOL = 2e-3, 1e-3
"""How far a path's errors may lie from the model's, as shares of each error and of the
largest. Both come from coordinate descent, which stops at a tolerance."""
NO_SIGNAL = 1e-12
"""If a penalty this small leaves every slope at 0, there is no path to scale from it, and
the resample is refitted."""


class Tuner:
    """Chooses each resample's penalty by cross-validation, and fits with that choice."""

    n_splits = 1
    """How many fits each candidate has in memory at once, for each resample."""

    def __call__(self, sample: Sample, seeds: Array) -> tuple[Array, Array]:
        """Each resample's coefficients, (b, outputs, width), and choice (`Fits.chosen`).

        `seeds`, (b,), are for any randomness in the resamples' splits.
        """
        raise NotImplementedError

    def reproduces(self) -> bool:
        """Whether cross-validating on all the data gives the model's own scores."""
        raise NotImplementedError


def fit_chosen(
    solvers: list[Solver],
    sample: Sample,
    chosen: Array,
    scored: Array,
    shape: tuple[int, ...],
) -> Array:
    """Each resample's coefficients, (b, *shape), by the solver at its position in `chosen`.

    They are NaN outside the mask `scored`.
    """
    coefficients = np.full((len(sample), *shape), np.nan)
    for k in np.unique(chosen[scored]):
        which = np.flatnonzero(scored & (chosen == k))
        coefficients[which] = solvers[k](sample.take(which))
    return coefficients


class FoldTuner(Tuner):
    """A tuner that splits each resample into training and test sets."""

    def __init__(self, sampler: Sampler, tuning: Search | PenaltyPath) -> None:
        self.sampler, self.splits = sampler, tuning.splits
        self.n_splits = len(self.splits(None, 0)[0])

    def _split(self, sample: Sample, seeds: Array | None) -> tuple[Array, Array]:
        """The counts of the training sets, and of the test sets: each (b * splits, n).

        With no seeds, the splits are those of the fit to all the data. A resample that has
        another number of splits gets zeros, which leaves it to refitting.
        """
        assert sample.counts is not None
        b, n = sample.counts.shape
        halves = np.zeros((2, b, self.n_splits, n), sample.counts.dtype)
        for i, counts in enumerate(sample.counts):
            masks = self.splits(None, 0) if seeds is None else self.splits(counts, seeds[i])
            if len(masks[0]) == self.n_splits:
                for half, mask in zip(halves, masks):
                    np.multiply(mask, counts, out=half[i])
        return halves[0].reshape(-1, n), halves[1].reshape(-1, n)

    def _with_steps_of(self, sample: Sample, counts: Array) -> Sample:
        """The training or test sets with these counts, each with its resample's design.

        This is for pipelines whose steps are fitted once, to the whole resample.
        """
        part, _ = self.sampler.of_sums(
            self.sampler.table.weigh(counts), counts, learning=False
        )
        if sample.designs is None:
            return part
        return replace(part, designs=np.repeat(sample.designs, self.n_splits, axis=0))


class SearchTuner(FoldTuner):
    """Repeats a search: fits every candidate to each training set, and scores it."""

    def __init__(
        self, sampler: Sampler, search: Search, solver_of: Callable[[Objective], Solver]
    ) -> None:
        super().__init__(sampler, search)
        self.search = search
        self.solvers = [solver_of(candidate) for candidate in search.candidates]

    def __call__(self, sample: Sample, seeds: Array) -> tuple[Array, Array]:
        means = self._scores(sample, seeds).mean(axis=1)
        chosen = self.search.metric.best(means)
        shape = self.sampler.form.fit.coefficients.shape[1:]
        scored = np.isfinite(means).all(axis=1)
        return fit_chosen(self.solvers, sample, chosen, scored, shape), chosen

    def reproduces(self) -> bool:
        """Whether cross-validating on all the data gives the search's own scores.

        The rows' weights may or may not have reached the scorer. Both readings are tried,
        and the closer one is kept as `search`.
        """
        readings = [self.search]
        metric = self.search.metric
        if metric.weights is not None:
            readings.append(replace(self.search, metric=replace(metric, weights=None)))
        misfits = []
        for reading in readings:
            self.search = reading
            misfits.append(self._misfit())
        self.search = readings[np.argmin(misfits)]
        return min(misfits) <= 1

    def _misfit(self) -> float:
        """The distance from the search's own scores, as a share of what is allowed."""
        recorded = self.search.scores
        computed = self._scores(self.sampler.full.sample, None)[0].T
        if computed.shape != recorded.shape or np.isnan(computed).any():
            return np.inf
        gaps = np.abs(computed - recorded).mean(axis=1)
        return float((gaps / self._solver_noise()).max())

    def _solver_noise(self) -> Array:
        """How far the model's own solver may move each candidate's mean score."""
        form, scores = self.sampler.form, self.search.scores
        spread, size = scores.std(axis=1), np.abs(scores).mean()
        noise = SAME_SCORE * spread + SCORE_PRECISION * size + 1e-300
        if form.n_classes and self.search.response == "prediction":
            noise += FLIPPED_ROWS / len(form.linear.y)
        return noise

    def near_ties(self, sample: Sample, seeds: Array) -> list[tuple[Array, Array]]:
        """One resample's coefficients and choice, for each nearly best candidate."""
        means = self._scores(sample, seeds).mean(axis=1)[0]
        close = np.flatnonzero(means >= means.max() - self._solver_noise())
        return [(self.solvers[k](sample), np.array([k])) for k in close]

    def _scores(self, sample: Sample, seeds: Array | None) -> Array:
        """The test scores, (b, splits, candidates), with NaN for a split that failed."""
        training, testing = self._split(sample, seeds)
        if self.search.refits_steps:
            train = self.sampler.of_counts(training)[0]
        else:
            train = self._with_steps_of(sample, training)
        designs = self.sampler.design if train.designs is None else train.designs[:, None]
        points = np.stack([solver(train) for solver in self.solvers], axis=1)
        points = points @ designs.swapaxes(-1, -2)
        scores = np.full(points.shape[:2], np.nan)
        solved = (train.mass > 0) & np.isfinite(points).all(axis=(1, 2, 3))
        for i in np.flatnonzero(solved):
            scores[i] = self._score(points[i], testing[i])
        return scores.reshape(len(sample), self.n_splits, -1)

    def _score(self, points: Array, counts: Array) -> Array | float:
        """Each candidate's score on the test set with these counts, or NaN for them all.

        `points` are the candidates' fits in the basis: (candidates, outputs, q).
        """
        form, metric = self.sampler.form, self.search.metric
        rows = np.flatnonzero(counts)
        if not len(rows):
            return np.nan
        # What a scorer of probabilities makes of an absent class is left to refitting.
        needs_every_class = form.n_classes and self.search.response != "prediction"
        if needs_every_class and len(np.unique(metric.y[rows])) < form.n_classes:
            return np.nan
        Z = form.linear.Z[rows]
        predictor = (points.reshape(-1, Z.shape[1]) @ Z.T).reshape(*points.shape[:2], -1)
        responses = self._responses(predictor, rows)
        scores = scores_of(metric.of_rows(rows, responses.T * 1.0))
        if scores is None:
            return np.nan
        return metric.sign * scores(counts[None, rows] * 1.0)[0]

    def _responses(self, predictor: Array, rows: Array) -> Array:
        """What the metric scores, (candidates, rows): classes, decisions or fitted means.

        `predictor` is the linear predictor of those rows: (candidates, outputs, rows).
        """
        form, response = self.sampler.form, self.search.response
        if response == "prediction" and form.n_classes:
            return predictor.argmax(axis=1) if form.n_classes > 2 else predictor[:, 0] > 0
        if response == "decision" or form.objective.loss is None:
            return predictor[:, 0]
        means = form.objective.loss.mean(predictor)
        if form.n_classes > 2:  # The probability of each row's true class.
            true_class = self.search.metric.y[rows].astype(np.intp)
            return means[:, true_class, np.arange(len(rows))]
        return means[:, 0]


class PathTuner(FoldTuner):
    """Repeats an elastic net's choice of alpha and l1_ratio, by mean squared error."""

    def __init__(self, sampler: Sampler, path: PenaltyPath) -> None:
        super().__init__(sampler, path)
        self.path, self.objective = path, sampler.form.objective

    def __call__(self, sample: Sample, seeds: Array) -> tuple[Array, Array]:
        alphas, errors = self._errors(sample, seeds)
        b = len(sample)
        best = errors.reshape(b, -1).argmin(axis=1)
        ratio_index, alpha_index = np.divmod(best, errors.shape[2])
        alpha = alphas[np.arange(b), ratio_index, alpha_index]
        l1_ratio = self.path.l1_ratios[ratio_index]
        alpha[np.isnan(errors).any(axis=(1, 2))] = np.nan
        penalties = alpha * np.array([l1_ratio, 1 - l1_ratio])
        coefficients = Lasso(self.sampler, self.objective)(sample, penalties)
        return coefficients, np.c_[alpha, l1_ratio]

    def reproduces(self) -> bool:
        errors = self._errors(self.sampler.full.sample, None)[1][0]
        atol = PATH_ATOL * errors.max()
        return bool(np.allclose(errors, self.path.errors, rtol=PATH_RTOL, atol=atol))

    def _errors(self, sample: Sample, seeds: Array | None) -> tuple[Array, Array]:
        """The penalties, and their mean squared errors: each (b, l1_ratios, alphas)."""
        path, b = self.path, len(sample)
        alphas = np.tile(path.alphas, (b, len(path.l1_ratios), 1))
        if path.relative:
            # Each path starts at the least penalty that leaves every slope at 0.
            Xy = Centred(self.sampler, sample).Xy
            top = (Xy if self.objective.positive else np.abs(Xy)).max(axis=0) / sample.mass
            top[top <= NO_SIGNAL] = np.nan
            alphas = alphas * (top[:, None] / path.l1_ratios)[..., None]
        train, test = (self._with_steps_of(sample, c) for c in self._split(sample, seeds))
        problem = Centred(self.sampler, train)
        errors = np.empty(alphas.shape)
        for k, ratio in enumerate(path.l1_ratios):
            # Each fit starts from the slopes of the one before it on the path.
            slopes = None
            path_slopes = []
            for alpha in np.repeat(alphas[:, k], self.n_splits, axis=0).T:
                slopes = problem.descend(
                    self.objective, alpha * ratio, alpha * (1 - ratio), slopes
                )
                path_slopes.append(slopes)
            coefficients = problem.coefficients(np.transpose(path_slopes, (2, 0, 1)))
            # A test residual is e + Z d, where e is that of the basis's fit to all the data
            # and d the distance from that fit. Its squares sum to e'e + d'(Z'Zd + 2Z'e).
            d = problem.fit - coefficients @ problem.designs.transpose(0, 2, 1)
            grams, scores, squares = test.sums()
            moved = d @ grams + 2 * scores.transpose(0, 2, 1)
            squares = (squares + np.einsum("baq,baq->ba", d, moved)) / test.mass[:, None]
            errors[:, k] = squares.reshape(b, self.n_splits, -1).mean(axis=1)
        return alphas, errors

"""Permutation importance for a model that is trained already, on rows that it has not seen.

Each repeat pairs every row with a *donor*, which lends it the values of the shuffled
columns. A pair's weight is the product of its rows'. So a row takes part twice: it is
scored, and it lends. Resampling the pairs by their scored rows shows only the first part,
which for a strong column is about a quarter of the variance. Each resample therefore also
draws the pairs by their donors, and a replicate's error is the sum of both. That counts the
luck of the pairing twice, which is cautious, and fades with more repeats.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._analysis.options import Options
from .._analysis.stages import Analysis, analyse
from .._checks import Array, is_auto
from .._data.containers import take_rows
from .._data.dataset import Data, refuse
from .._data.ranges import Range
from .._resamples.chunks import KEPT, parts
from .._resamples.seeds import Stream, generator
from ..inference._derived import linear_combination
from ..inference._thresholds import FEW_RESAMPLES
from ..model_selection._cross_validation import default_count
from ..model_selection._out_of_fold import Fold
from ..model_selection._partitions import scored, tried_on
from ..model_selection._score_target import ScoreTarget
from ..model_selection._scorecard import QuietScorecard
from ..model_selection._scoring import apply_scorer
from ..schemes import Independent

_MODEL = ("Model", "frozen; only the rows given are resampled, and not its training")
_METHOD = (
    "The model was held fixed. Each row was resampled both as a row that is scored and as "
    "one that lends its shuffled values, which is skboot's own method."
)
_REASON = "an importance has no standard error for each resample"
_OBSTACLE = "Its replicates add up two uses of each resample."


def fall_contrasts(count: int) -> Array:
    """Each row takes one shuffled score from the intact one: (count, 1 + count)."""
    return np.c_[np.ones(count), -np.eye(count)]


def frozen_falls(
    model: Any,
    data: Data,
    scoring: Any,
    shuffled: Callable[[Array, Array], Any],
    labels: list[str],
    repeats: int,
    options: Options,
    seed: int,
) -> tuple[Analysis, float]:
    """The analysis of the fall in the score for each label, and the intact score.

    `shuffled` gives, for some rows and their donors, the intact inputs and then each
    label's, one below another.
    """
    refuse(data, "A frozen model", "It is not fitted again.", "fit parameters")
    classes = np.asarray(model.classes_) if is_classifier(model) else None
    tried = tried_on(scoring, model, data, classes)
    # The shuffled copies are made a piece at a time, unless the scorer must see them all.
    width = (1 + len(labels)) * data.X.shape[1] * (tried.replayed is not None)
    pieces = [np.arange(data.n)[part] for part in parts(data.n, max(width, 1), KEPT)]
    rows = Data(np.arange(data.n), None, data.weights, data.groups, data.strata)
    weights = data.weights_or_ones
    rng, cells = generator(seed, Stream.PLAN), []
    for _ in range(repeats):
        donors, counting = np.arange(data.n), np.flatnonzero(weights)
        donors[counting] = rng.permutation(counting)
        folds = [
            Fold.of(model, piece, shuffled(piece, donors[piece]), [tried], classes)
            for piece in pieces
        ]
        paired = None if data.weights is None else weights * weights[donors]
        for order in (np.arange(data.n), np.argsort(donors)):
            in_order = None if paired is None else paired[order]
            pairs = Data(take_rows(data.X, order), take_rows(data.y, order), in_order)
            positions = replace(rows, weights=in_order)
            moved = [_moved(fold, np.argsort(order)) for fold in folds]
            variants = [(moved, variant) for variant in range(1 + len(labels))]
            term = scored(tried, variants, pairs, classes, positions)
            cells.append(ScoreTarget(positions, ["score", *labels], term.scores, term.form))

    count = options.requested or default_count([term])
    options = replace(options, n_resamples=count, terms=None, cross_validated=True)
    if is_auto(options.interval) and count >= FEW_RESAMPLES:
        options = replace(options, interval="widened", reason=_REASON)
    names = [name for cell in cells for name in cell.names]
    target = QuietScorecard(
        replace(rows, notes=data.notes), names, [(c, None) for c in cells]
    )
    scores = analyse(target, Independent(), options, seed)
    falls = fall_contrasts(len(labels))
    twice = linear_combination(scores.replication, np.tile(falls, len(cells)) / repeats)
    estimate = twice.estimate / 2
    analysis = replace(
        scores,
        names=tuple(labels),
        replication=replace(
            twice, estimate=estimate, replicates=twice.replicates - estimate
        ),
        range=Range.joined([term.range] * (1 + len(labels))).combined(falls),
        header=(_MODEL, *scores.header),
        account=replace(scores.account, corrections=(_METHOD,)),
        record=replace(scores.record, obstacle=_OBSTACLE),
    )
    return analysis, apply_scorer(tried.scorer, model, data.copy())


def _moved(fold: Fold, places: Array) -> Fold:
    """The fold, once each row of the data has gone to its place in `places`, (n,)."""
    rising = np.argsort(places[fold.rows])
    return replace(
        fold,
        rows=places[fold.rows][rising],
        outputs=[{name: v[rising] for name, v in each.items()} for each in fold.outputs],
        inputs=[take_rows(X, rising) for X in fold.inputs],
    )

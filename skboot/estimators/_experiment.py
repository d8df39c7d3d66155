"""`compare_samples`: comparing the arms of an experiment, from a long table.

The table is split into one sample for each arm, and each is resampled on its own. The
statistic gives one or more *quantities* for an arm, such as the mean of each column. One
analysis has every arm's quantities as its terms, and `_arm_comparisons` adds their
comparisons. With `segments`, all that is done for each, and `_segments` joins the results.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from .._analysis.options import Options
from .._analysis.stages import Analysis, analyse
from .._checks import Array, check_choice, listing, unknown_name
from .._data.arguments import label_position, make_data, misalignment_notes, subgroup_codes
from .._data.codes import lies_within, stray_rows
from .._data.containers import Samples, n_rows, streams, take_rows
from .._data.covariates import read_covariates
from .._data.dataset import Data
from .._data.numbers import check_numbers, column_names, is_whole
from .._data.rarity import count_units
from .._data.terms import Terms, name_of, unique_names
from .._forms.statistics.base import Statistic
from .._forms.statistics.moments import Mean, Ratio
from .._notes import Note
from .._process import leaves_process_unchanged
from .._resamples.seeds import check_seed, model_seed, separate_seed
from .._resamples.stack import Arrays
from .._tables.stand_ins import refuse_for_lazy
from ..exceptions import MissingTermWarning, ReliabilityWarning
from ..inference._distribution import Distribution
from ..inference._inference import Inference
from ..schemes import Independent
from ..targets import Target, built_in_for, make_target
from ..targets._adjusted import FEW_EVENTS, AdjustedTarget, has_few_events
from ..targets._function import weight_parameter
from ._arm_comparisons import CONTRASTS, comparison_names, with_comparisons
from ._lazy import lazy_arms
from ._segments import RESAMPLES, SHARED_GROUPS, by_segment

ARMS_ALWAYS_ALLOWED = 10
"""More labels than this, with under two rows each on average, suggest that `by` holds ids
or measurements. With fewer, an arm of one row gets an error that names it."""
COUNTS_UNDER_ROWS = 100
"""Only a table of fewer rows is suspected of being a tally, with a row for each outcome."""
COUNTS_FROM_MEAN = 10
"""In so short a table, whole weights with at least this mean look like counts of rows."""

_ADJUSTMENT = (
    "Each arm was regressed on the covariates and read at their mean over all the arms "
    "(Lin 2013), afresh in each resample."
)
_LIKE_COUNTS = Note(
    "The weights look like counts, but each row was taken for one observation. For "
    "counts, use BootstrapVariance(scheme=Frequency()) on Samples, and then contrast or "
    "apply.",
    ReliabilityWarning,
)


@leaves_process_unchanged
def compare_samples(
    X: Any,
    by: Any,
    statistic: Any = "mean",
    *,
    contrast: str = "difference",
    baseline: Any = None,
    covariates: Any = None,
    segments: Any = None,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    n_resamples: int | str = "auto",
    interval: str = "auto",
    confidence_level: float = 0.95,
    on_failure: str = "warn",
    engine: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Distribution:
    """Each arm's statistic, and its comparison with a baseline: an A/B test.

    Each arm is resampled on its own, and keeps its size.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, columns)
        The measurements, with all arms in one table. If that is a dask DataFrame or a
        polars LazyFrame, `by`, `groups` and `sample_weight` name its columns.
    by : array-like of shape (n,)
        Each row's arm.
    statistic : str, object from `skboot.statistics`, or callable, default="mean"
        A built-in, or a function of one arm's rows. "ratio" is the sum of the first of
        two columns over that of the second, such as revenue per visit.
    contrast : {"difference", "ratio", "lift"}, default="difference"
        Of each other arm to the baseline. The lift is the ratio less 1.
    baseline : label, default=None
        None is the first in sorted order, or in a categorical's own.
    covariates : array-like of shape (n,) or (n, columns), default=None
        What was known of each row before the arms were assigned. A "mean" or "ratio" is
        adjusted for it, which shortens the intervals (CUPED; Lin 2013). Columns may hold
        labels, and missing values.
    segments : array-like of shape (n,), or DataFrame, default=None
        Labels of parts of the population, within each of which the arms are compared. What
        a segment has too few rows for is NaN. "auto" is then 2,000 resamples.
    groups : array-like of shape (n,), default=None
        What was randomized, such as the user, if that has several rows.
    strata, sample_weight : array-like of shape (n,), default=None
        As in `BootstrapVariance.fit`.
    n_resamples, interval, confidence_level
        As in `BootstrapVariance`.
    on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Returns
    -------
    Distribution
        The arms in order, and then the comparisons. Only those have p-values, which are not
        adjusted for their number.

    References
    ----------
    Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and
    Hall.

    Lin, W. (2013). Agnostic notes on regression adjustments to experimental data. The
    Annals of Applied Statistics, 7, 295-318.

    Examples
    --------
    >>> from skboot import compare_samples
    >>> arm, spend = ["control", "new"] * 50, [10, 12, 20, 21] * 25
    >>> result = compare_samples(spend, arm, contrast="lift", random_state=0)
    >>> list(result.term_names), result.estimate.round(2)
    (['control', 'new', 'new / control - 1'], array([15. , 16.5,  0.1]))
    """
    options = Options(
        n_resamples, interval, confidence_level,
        on_failure=on_failure, engine=engine, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    check_choice("contrast", contrast, CONTRASTS)
    seed = check_seed(random_state)
    if streams(X, by):
        refuse_for_lazy(covariates=covariates, segments=segments, strata=strata)
        table, by = lazy_arms(X, by, statistic, groups, sample_weight, seed)
    else:
        table = make_data(X, groups=groups, strata=strata, sample_weight=sample_weight)
    if isinstance(X, Samples):
        raise TypeError("X is a Samples. Pass one long table, and each row's arm as by.")
    codes, arms = subgroup_codes(by, "by", table.n)
    if not 2 <= len(arms) <= max(table.n / 2, ARMS_ALWAYS_ALLOWED):
        raise ValueError(
            f"by has {len(arms):,} different label(s). Pass each row's arm, of two or more."
        )
    base = 0 if baseline is None else label_position(baseline, arms)
    if base is None:
        raise unknown_name("arm to take as the baseline called", baseline, arms)
    by_row = {"by": by, "covariates": covariates, "segments": segments}
    notes = misalignment_notes(getattr(X, "index", None), by_row)
    if _has_counts_as_weights(table):
        notes += (_LIKE_COUNTS,)
    if covariates is not None:
        covariates, covariate_notes = read_covariates(covariates, table.n)
        notes += covariate_notes
    _check_groups(table, codes)
    experiment = _Experiment(table, codes, arms, base, covariates, statistic, contrast)
    if segments is None:
        analysis, quantities, title = experiment.analysis(options, seed)
        result = experiment.compared(analysis.with_notes(*notes), quantities, title)
        if len(quantities) == 1:
            result = replace(result, description=replace(result.description, facets=()))
        return Distribution(result)

    options = replace(options, n_resamples=options.requested or RESAMPLES)
    segment_codes, labels = subgroup_codes(segments, "segments", table.n)
    if len(labels) * len(arms) > table.n / 2:
        raise ValueError(
            f"segments has {len(labels):,} different values in {table.n:,} rows. Bin it "
            "first, as pandas.cut does."
        )
    if table.groups is not None and not lies_within(table.groups, segment_codes):
        notes += (SHARED_GROUPS,)
    compare = partial(experiment.of_segment, options, seed)
    names = comparison_names(arms, base, contrast)
    result, own_notes = by_segment(segment_codes, labels, compare, arms, names)
    return Distribution(result.with_notes(*table.notes, *notes, *own_notes))


@dataclass(frozen=True, eq=False)
class _Experiment:
    """The checked arguments. `codes`, (n,), gives each row's position among the `arms`."""

    table: Data
    codes: Array
    arms: tuple[str, ...]
    base: int
    covariates: Array | None
    statistic: Any
    contrast: str

    def analysis(
        self, options: Options, seed: int
    ) -> tuple[Analysis, tuple[str, ...], str]:
        """The analysis of each arm's quantities in turn, their names, and the title."""
        data = _by_arm(self.table, self.codes, self.arms)
        adjusts = self.covariates is not None and not has_few_events(data)
        if self.covariates is None or not adjusts:
            target, quantities = _target(self.statistic, self.table, data, model_seed(seed))
            target.notes += (FEW_EVENTS,) * (self.covariates is not None)
        else:
            by_arm = self.covariates[np.argsort(self.codes, kind="stable")]
            target, quantities = _adjusted(self.statistic, self.table, data, by_arm)
        analysis = analyse(target, Independent(), options, seed)
        subject = quantities[0] if len(quantities) == 1 else target.label
        if adjusts:
            subject = target.label
            corrections = (_ADJUSTMENT, *analysis.account.corrections)
            analysis = replace(
                analysis, account=replace(analysis.account, corrections=corrections)
            )
        return analysis, quantities, f"Comparison of {subject} with {self.arms[self.base]}"

    def compared(
        self, analysis: Analysis, quantities: tuple[str, ...], title: str
    ) -> Inference:
        """The result, whose terms have the facets "statistic" and "arm"."""
        by_arm = analysis.inference(title)
        return with_comparisons(by_arm, self.arms, quantities, self.base, self.contrast)

    def of_segment(
        self, options: Options, seed: int, rows: Array, number: int
    ) -> tuple[Inference, tuple[Note, ...]]:
        """The result for these rows and the arms that they have, and its notes."""
        table, codes = self.table.take(rows), self.codes[rows]
        counts = np.ones(len(rows), bool) if table.weights is None else table.weights > 0
        sizes = [
            count_units(np.flatnonzero(counts & (codes == code)), table.groups)
            for code in range(len(self.arms))
        ]
        present = np.array(sizes) >= 2
        lacking = listing(np.array(self.arms)[~present])
        text = f"The arm {lacking} is absent from it, or has only one unit there."
        if not present[self.base] or present.sum() < 2:
            raise ValueError(text)
        rows = rows[present[codes]]
        segment = replace(
            self,
            table=replace(self.table.take(rows), notes=()),
            codes=(np.cumsum(present) - 1)[self.codes[rows]],
            arms=tuple(compress(self.arms, present)),
            base=int(present[: self.base].sum()),
            covariates=None if self.covariates is None else self.covariates[rows],
        )
        analysis, quantities, title = segment.analysis(options, separate_seed(seed, number))
        notes = analysis.notes + (Note(text, MissingTermWarning),) * (not present.all())
        return segment.compared(replace(analysis, notes=()), quantities, title), notes


def _adjusted(
    statistic: Any, table: Data, data: Data, covariates: Array
) -> tuple[Target, tuple[str, ...]]:
    """As `_target`, for arms that are adjusted for covariates."""
    built_in = built_in_for(statistic, table)
    if not isinstance(built_in, Mean | Ratio):
        raise ValueError(
            f'covariates can adjust a "mean" or a "ratio", but not {name_of(statistic)!r}. '
            "Leave them out."
        )
    quantities = unique_names(built_in.terms(column_names(table.X)))
    return AdjustedTarget(
        data, covariates, quantities, isinstance(built_in, Ratio)
    ), quantities


def _has_counts_as_weights(table: Data) -> bool:
    """Whether the table looks like a tally, whose weights count identical observations."""
    weights, lazy = table.weights, table.stands_for
    n = lazy.n_rows if lazy else table.n
    if weights is None or n >= COUNTS_UNDER_ROWS:
        return False
    are_whole = lazy.has_whole_weights if lazy else is_whole(weights)
    return bool(are_whole and weights.sum() / n >= COUNTS_FROM_MEAN)


def _check_groups(table: Data, codes: Array) -> None:
    """Raise if a group is in two arms. `codes`, (n,), gives each row's arm."""
    if table.groups is not None:
        strays = stray_rows(table.groups, codes)
        if strays.size:
            raise ValueError(
                f"The group {table.unit_labels[table.groups[strays[0]]]} is in two arms, "
                "which are then not independent. Drop such groups. If each arm numbers "
                "its own, make the labels unique; if all see both arms, bootstrap their "
                "paired differences."
            )


def _by_arm(table: Data, codes: Array, arms: tuple[str, ...]) -> Data:
    """The table as `Samples`, one arm after another. `codes`, (n,), gives each row's arm.

    Raises if an arm has no weight or only one unit.
    """
    members = [np.flatnonzero(codes == code) for code in range(len(arms))]
    for arm, rows in zip(arms, members):
        if table.weights is not None and not table.weights[rows].any():
            raise ValueError(
                f"Every sample_weight in the arm {arm!r} is zero. Drop its rows."
            )
        if len(rows) < 2 or (table.groups is not None and np.ptp(table.groups[rows]) == 0):
            unit = "row" if table.groups is None else "group"
            raise ValueError(
                f"The arm {arm!r} has one {unit}, so it shows no variation. Drop it."
            )
    samples = Samples(
        **{f"arm {i}": take_rows(table.X, rows) for i, rows in enumerate(members)}
    )
    samples.names = arms
    order = np.concatenate(members)
    by_row: dict[str, Any] = {
        "groups": table.groups,
        "strata": table.strata,
        "sample_weight": table.weights,
    }
    data = make_data(samples, **{k: v[order] for k, v in by_row.items() if v is not None})
    if lazy := table.stands_for:
        lazy = replace(lazy, unit_weights=lazy.unit_weights[order])
    return replace(data, notes=table.notes, counted=table.counted, stands_for=lazy)


def _target(
    statistic: Any, table: Data, data: Data, seed: int
) -> tuple[Target, tuple[str, ...]]:
    """The target, whose terms are each arm's quantities in turn, and the quantities' names.

    `table` holds all the rows as one sample, and `data` holds them split by arm.
    """
    built_in = built_in_for(statistic, table)
    if built_in is None and not callable(statistic):
        raise TypeError(
            f"statistic={statistic!r} is not allowed. Pass a built-in's name, or a "
            "function of one arm's rows."
        )
    if built_in is not None:
        quantities = unique_names(built_in.terms(column_names(table.X)))
        if built_in.columnwise:  # On Samples, it is already computed for each sample.
            return make_target(built_in, None, data, seed), quantities
        statistic = partial(_evaluated, built_in, quantities)
    each_arm = _EachArm(statistic, data)
    function = each_arm if data.weights is None else each_arm.weighted
    return make_target(function, None, data, seed), each_arm.terms.names


def _evaluated(
    built_in: Statistic, names: tuple[str, ...], X: Any, weights: Array | None = None
) -> dict[str, float]:
    """A built-in's quantities on one arm's rows, by name."""
    weight_column = None if weights is None else weights[:, None]
    values = check_numbers(X, "X", built_in.name)
    arrays = Arrays(values, weights=weight_column, weighted=weights is not None)
    return dict(zip(names, built_in.evaluate(arrays.gather())[0]))


class _EachArm:
    """Turns a function of one arm into a function of all, which joins their quantities.

    Named values are matched by name. The quantities are then all the names that any arm
    has in the full data, and an arm that lacks one gets NaN for it.
    """

    def __init__(self, function: Callable[..., Any], data: Data) -> None:
        self.function = function
        self.__name__ = name_of(function)
        self.keyword = weight_parameter(function)
        if data.weights is not None and self.keyword is None:
            raise ValueError(
                "The statistic takes no weights. Give it a sample_weight parameter."
            )
        by_arm = [
            Terms(value, self.__name__)
            for value in self._values(data.copy().samples, data.weights)
        ]
        all_names = dict.fromkeys((name for terms in by_arm for name in terms.names), 0.0)
        self.terms = by_arm[0] if by_arm[0].keys is None else Terms(all_names, "")

    def _values(self, arms: tuple[Any, ...], weights: Array | None) -> list[Any]:
        """The function's result for each arm. `weights`, (n,), covers the arms in turn."""
        if weights is None:
            return [self.function(arm) for arm in arms]
        ends = np.cumsum([n_rows(arm) for arm in arms])
        return [
            self.function(arm, **{str(self.keyword): arm_weights})
            for arm, arm_weights in zip(arms, np.split(weights, ends[:-1]))
        ]

    def __call__(self, *arms: Any) -> Array:
        """`weighted`, with a signature that shows the target no parameter for weights."""
        return self.weighted(*arms)

    def weighted(self, *arms: Any, sample_weight: Array | None = None) -> Array:
        """Each arm's quantities in turn: (arms * quantities,)."""
        values = self._values(arms, sample_weight)
        return np.concatenate([self.terms.align(value) for value in values])

"""Bootstrap and jackknife uncertainty for any statistic or scikit-learn model."""

from . import (
    datasets,
    exceptions,
    inspection,
    model_selection,
    plots,
    schemes,
    simulation,
    statistics,
)
from ._data.containers import Samples
from ._stored import keep_moved_modules as _keep_moved_modules
from .estimators._autoregressive import AutoregressiveBootstrap
from .estimators._bagging import bagged_variances
from .estimators._block import BlockBootstrap
from .estimators._bootstrap import BootstrapVariance
from .estimators._experiment import compare_samples
from .estimators._jackknife import JackknifeSE
from .estimators._residual import ResidualBootstrapRegressor
from .estimators._sample_tests import bootstrap_test
from .inference._combining import combine
from .inference._distribution import Distribution
from .inference._monte_carlo import p_value_range, required_resamples, variance_cv
from .inference._summary_table import summary_table
from .inference._variance_choices import QuantileSpread, Truncated
from .report._summary import Summary
from .schemes._block_length import optimal_block_length

_keep_moved_modules()

__version__ = "0.3.0"

__all__ = [
    "AutoregressiveBootstrap",
    "BlockBootstrap",
    "BootstrapVariance",
    "Distribution",
    "JackknifeSE",
    "QuantileSpread",
    "ResidualBootstrapRegressor",
    "Samples",
    "Summary",
    "Truncated",
    "bagged_variances",
    "bootstrap_test",
    "combine",
    "compare_samples",
    "datasets",
    "exceptions",
    "inspection",
    "model_selection",
    "optimal_block_length",
    "p_value_range",
    "plots",
    "required_resamples",
    "schemes",
    "simulation",
    "statistics",
    "summary_table",
    "variance_cv",
]

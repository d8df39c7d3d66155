"""What a model says: its effects, predictions and importances, with error bars.

All but `BootstrapImportance` are statistics, to pass as ``statistic=``.
"""

from ._coefficients import Coefficients
from ._effects import MarginalEffects, PartialDependence
from ._importance import BootstrapImportance
from ._predictions import Predictions

__all__ = [
    "BootstrapImportance",
    "Coefficients",
    "MarginalEffects",
    "PartialDependence",
    "Predictions",
]

"""The hybrid's tuned numbers. Each folder lists its own, with what they trade.

Lengths are in widths of the box, unless they are in trust radii. A span is a number of evaluations
per variable, plus one.
"""

from dataclasses import dataclass

from cfo._hybrid.bfgs.settings import BfgsSettings
from cfo._hybrid.cmaes.settings import CmaesSettings
from cfo._hybrid.core.settings import CoreSettings
from cfo._hybrid.explore.settings import ExploreSettings
from cfo._hybrid.goals.settings import GoalSettings
from cfo._hybrid.noise.settings import NoiseSettings
from cfo._hybrid.portfolio.settings import PortfolioSettings
from cfo._hybrid.tolerances.settings import ToleranceSettings
from cfo._hybrid.trust_region.settings import TrustRegionSettings


@dataclass(frozen=True)
class Settings(
    CoreSettings,
    PortfolioSettings,
    TrustRegionSettings,
    CmaesSettings,
    BfgsSettings,
    ExploreSettings,
    NoiseSettings,
    ToleranceSettings,
    GoalSettings,
):
    """All of the hybrid's tuned numbers. An ablation gives some of them other values."""

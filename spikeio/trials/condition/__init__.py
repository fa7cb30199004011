"""cdttable's `trial_to_condition_func`: a MATLAB lambda that is parsed and interpreted, never executed."""

from spikeio.trials.condition.evaluation import Condition
from spikeio.trials.condition.syntax import ConditionError

__all__ = ["Condition", "ConditionError"]

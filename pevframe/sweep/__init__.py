"""Many runs of one study, compared: plan them, run those not yet done, and write one table."""

from pevframe.sweep.plan import Plan, plan_sweep
from pevframe.sweep.runner import run_sweep

__all__ = ["Plan", "plan_sweep", "run_sweep"]

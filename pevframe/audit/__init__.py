"""The audit: every rule and cost, recomputed from the result tables and the inputs."""

from pevframe.audit.audit import Audit
from pevframe.audit.run import audit_results

__all__ = ["Audit", "audit_results"]

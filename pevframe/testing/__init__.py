"""Tests that any resource plugin can run."""

from pevframe.testing.suite import ResourceSuite

__all__ = ["ResourceSuite"]

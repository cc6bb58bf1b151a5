"""Spinning reserve sized by cost and risk, after Zhao, Wan, Xu and Wong."""

from pevframe_plugins.services.srr.plugin import Srr

__all__ = ["Srr"]

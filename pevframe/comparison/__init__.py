"""Two runs side by side: what differs, and what cannot be compared."""

from pevframe.comparison.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]

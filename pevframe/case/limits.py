"""The largest model that is built. docs/limits.md states the same figures.

Each is checked before the arrays that it counts are made. A model at any of them takes several
gigabytes.
"""

from pevframe.foundation.errors import InputError
from pevframe.plugin.acting import acting

ELEMENT_STEPS = 20_000_000
"""Elements and buses, times steps, times scenarios."""
VARIABLES = 20_000_000
INTEGERS = 2_000_000
NONZEROS = 100_000_000


def check_size(count: int, limit: int, what: str, fewer: str = "") -> None:
    """Refuse a model with more than `limit` of `what`. It can do with `fewer` of something.

    By default, that is the elements of the plugin at work.
    """
    if count > limit:
        fewer = fewer or f"elements in plugins.{acting()}"
        raise InputError(
            f"The study is too large: its model would have {count:,} {what}, and the limit is "
            f"{limit:,}. Use fewer {fewer}, or fewer steps (time.steps, time.days or time.end), "
            "or longer ones (time.step). Or solve it in windows, with plugins.rolling."
        )


def check_element_steps(elements: dict[str, int], steps: int, scenarios: int = 1) -> None:
    """`elements` are counted by their kind, such as "buses" or "elements in plugins.load"."""
    count, most = sum(elements.values()), max(elements, key=elements.__getitem__)
    what = f"values ({count:,} elements x {steps:,} steps"
    fewer = f"{most} (now {elements[most]:,})"
    if scenarios > 1:
        what, fewer = f"{what} x {scenarios:,} scenarios", f"{fewer_scenarios()}, or fewer {fewer}"
    check_size(count * steps * scenarios, ELEMENT_STEPS, f"{what})", fewer)


def fewer_scenarios() -> str:
    """For `fewer`, while a plugin adds its scenarios."""
    return f"scenarios in plugins.{acting()}"

"""The ratio of two series of paired runs, with its 95% confidence interval."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

# Student's t for a two-sided 95% interval, from two runs on. The last serves for any more.
STUDENT_T = (12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.20, 2.18, 2.16, 2.14)
# A figure from one run has no interval, and counts as a tie within this factor.
SINGLE_RUN_TOLERANCE = 1.02
# Beyond this factor the digits say nothing.
MAX_SHOWN = 20


class Ratio(NamedTuple):
    mean: float
    interval: tuple[float, float] | None

    @property
    def is_tie(self) -> bool:
        """Judged as it is printed."""
        low, high = self.interval or (
            self.mean / SINGLE_RUN_TOLERANCE,
            self.mean * SINGLE_RUN_TOLERANCE,
        )
        return round(low, 2) <= 1 <= round(high, 2)

    def __str__(self) -> str:
        if not self.is_tie and not 1 / MAX_SHOWN <= self.mean <= MAX_SHOWN:
            return f"over {MAX_SHOWN}x" if self.mean > 1 else f"under {1 / MAX_SHOWN}x"
        interval = " ({:.2f} to {:.2f})".format(*self.interval) if self.interval else ""
        return f"{self.mean:.2f}x{interval}"


def of(ours: Sequence[float], theirs: Sequence[float]) -> Ratio | None:
    """The geometric mean of each round's ratio. There is none unless every figure is positive."""
    if min(*ours, *theirs) <= 0:
        return None
    logs = [math.log(one / other) for one, other in zip(ours, theirs, strict=True)]
    mean = statistics.fmean(logs)
    if len(logs) == 1:
        return Ratio(math.exp(mean), None)
    t = STUDENT_T[min(len(logs) - 2, len(STUDENT_T) - 1)]
    margin = t * statistics.stdev(logs) / math.sqrt(len(logs))
    return Ratio(math.exp(mean), (math.exp(mean - margin), math.exp(mean + margin)))

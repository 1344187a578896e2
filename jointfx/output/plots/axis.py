"""Where a value falls on an axis, and which values get a tick."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from jointfx.output.text import finite


@dataclass(frozen=True)
class Axis:
    """Maps the values from `low` to `high` onto the pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False

    @classmethod
    def around(cls, values: Iterable[float | None], start: float, end: float, log: bool = False) -> "Axis":
        """An axis with a margin around every value that it can show."""
        shown = [math.log(x) if log else x for x in values if finite(x) and (not log or 1e-100 < x < 1e100)]
        low, high = min(shown, default=0), max(shown, default=0)
        margin = 0.05 * (high - low) if not math.isclose(low, high) else 0.1 * abs(high) or 1
        low, high = low - margin, high + margin
        return cls(math.exp(low), math.exp(high), start, end, log) if log else cls(low, high, start, end)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __call__(self, value: float) -> float:
        """The pixel of a value; the nearer end for one that is off the axis."""
        scale = math.log if self.log else float
        share = (scale(min(max(value, self.low), self.high)) - scale(self.low)) / (scale(self.high) - scale(self.low))
        return self.start + share * (self.end - self.start)

    def ticks(self, most: int = 6) -> list[tuple[float, str]]:
        """The pixels and labels of at most so many round values."""
        values = self._log_ticks(most) if self.log and self.high > 3 * self.low else self._even_ticks(most)
        return [(self(value), _label(value)) for value in values]

    def _even_ticks(self, most: int) -> list[float]:
        decade = 10.0 ** math.floor(math.log10((self.high - self.low) / most))
        for step in (decade, 2 * decade, 5 * decade, 10 * decade, 20 * decade):
            multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
            if len(multiples) <= most:
                break
        return [multiple * step for multiple in multiples]

    def _log_ticks(self, most: int) -> list[float]:
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        for leads in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
            values = [lead * 10.0**power for power in powers for lead in leads if self.holds(lead * 10.0**power)]
            if len(values) <= most:
                return values
        stride = math.ceil(len(values) / most)
        return [value for value in values if round(math.log10(value)) % stride == 0]


def _label(value: float) -> str:
    if value == 0 or 1e-4 <= abs(value) < 1e6:
        return f"{value:.10g}"
    lead, power = f"{value:.6e}".split("e")
    return f"{float(lead):g}e{int(power)}"

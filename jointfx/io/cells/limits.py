"""Results beyond a limit of quantification: <0.5, >10, BLQ."""

import re
from dataclasses import dataclass

from jointfx.io.table import fold
from jointfx.spec.columns import Measurement

_LIMIT = r"(the )?(\w+ ){0,2}(limit|range|detection|quantif\w+|quantit\w+|[lu]?lo[dq]|[lu]lq)"


@dataclass(frozen=True)
class Side:
    sign: int
    word: str
    rule_key: str  # the spec's key for what stands for such a result, and the code of the warning that counts them
    limit_key: str  # the spec's key for the limit itself
    rules: str  # the choices, in a message
    texts: str  # a regular expression for how cells that say so begin


BELOW = Side(
    -1,
    "below",
    "below_limit",
    "lower_limit",
    "`below_limit: half` or `below_limit: limit`",
    rf"[<\u2264]|(below|under|less than) ({_LIMIT}|\d)|(bl{{1,2}}o?[dq]|bql|bdl|l?lo[dq]|tnd|nq)\b"
    r"|(target )?(not|non)[ -]?(detect|quantifi)|undetect|unquantifi",
)
ABOVE = Side(
    1,
    "above",
    "above_limit",
    "upper_limit",
    "`above_limit: limit`",
    rf"[>\u2265]|(above|over|greater than|more than) ({_LIMIT}|\d)|(au?lo?q|aql|adl|uloq|tntc)\b",
)
SIDES = (BELOW, ABOVE)


def side_of(text: str, spec: Measurement | None = None) -> int:
    """The sign of the side that a cell says its result is on; 0 if it says none."""
    for side in SIDES:
        if (limit := getattr(spec, side.limit_key, None)) and fold(text) in map(fold, limit.text):
            return side.sign
    return next((side.sign for side in SIDES if re.match(side.texts, fold(text))), 0)

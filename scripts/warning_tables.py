"""Write the tables of warnings in docs/results.md from the catalogue, jointfx/core/warnings.yaml.

Usage: python scripts/warning_tables.py
"""

from itertools import groupby
from pathlib import Path

from jointfx.core.errors import catalogue

PAGE = Path(__file__).parents[1] / "docs" / "results.md"
MARK = "<!-- The rest of this page is written by scripts/warning_tables.py. -->\n"


def page() -> str:
    lines = []
    for topic, kinds in groupby(catalogue().items(), lambda item: item[1].topic):
        lines += ["", f"### {topic}", "", "| Code | Meaning | What to do |", "|---|---|---|"]
        lines += [f"| `{code}` | {kind.meaning} | {kind.advice} |" for code, kind in kinds]
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

"""A drawing surface. Coordinates are pixels from the top left; text is escaped as it is written."""

import unicodedata
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from jointfx.output.text import printable

INK = "#1c2430"
MUTED = "#566170"
RULE = "#d5dae1"
FONT_SIZE = 12
LINE_HEIGHT = 15

Attribute = str | float


class Drawing:
    def __init__(self, title: str, width: float, height: float = 0) -> None:
        self.title = title
        self.width = width
        self.height = height
        self._content = Element("g")

    def add(self, tag: str, **attributes: Attribute) -> Element:
        return SubElement(self._content, tag, _attributes(attributes))

    def text(self, x: float, y: float, words: str, **attributes: Attribute) -> None:
        self.add("text", x=x, y=y, **attributes).text = printable(words)

    def paragraph(self, x: float, y: float, words: str, width: float, **attributes: Attribute) -> float:
        """Write wrapped text from the baseline `y`, and return the height that it adds to a single line's."""
        size = float(attributes.get("font_size", FONT_SIZE)) * (1.1 if "font_weight" in attributes else 1)
        lines = _wrap(printable(words), width * FONT_SIZE / size)
        for number, line in enumerate(lines):
            self.text(x, y + number * LINE_HEIGHT, line, **attributes)
        return (len(lines) - 1) * LINE_HEIGHT

    def line(self, points: Iterable[tuple[float, float]], stroke: str, **attributes: Attribute) -> None:
        path = " ".join(f"{_number(x)},{_number(y)}" for x, y in points)
        self.add("polyline", points=path, fill="none", stroke=stroke, **attributes)

    def place(self, part: "Drawing", x: float, y: float) -> None:
        self.add("g", transform=f"translate({_number(x)} {_number(y)})").extend(part._content)
        self.height = max(self.height, y + part.height)

    def svg(self) -> str:
        size = {"width": self.width, "height": self.height}
        frame: dict[str, Attribute] = {
            "xmlns": "http://www.w3.org/2000/svg",
            "viewBox": f"0 0 {_number(self.width)} {_number(self.height)}",
            "role": "img",
            "font_family": "Helvetica, Arial, sans-serif",
            "font_size": FONT_SIZE,
            "fill": INK,
        }
        root = Element("svg", _attributes({**frame, **size}))
        SubElement(root, "title").text = printable(self.title)
        SubElement(root, "rect", _attributes({**size, "fill": "#fff"}))
        root.extend(self._content)
        return tostring(root, encoding="unicode") + "\n"


def stacked(title: str, parts: Sequence[Drawing], gap: float = 16) -> Drawing:
    whole = Drawing(title, max(part.width for part in parts) + 2 * gap)
    for part in parts:
        whole.place(part, gap, whole.height + gap)
    whole.height += gap
    return whole


def text_width(words: str) -> float:
    """An upper estimate, as the viewer chooses the font."""
    return FONT_SIZE * sum(map(_letter_width, words))


def _letter_width(letter: str) -> float:
    if letter in "mwMW%@" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    if letter in " .,:;'|!()[]-/fijlrtI":
        return 0.38
    return 0.64 if letter.islower() or letter.isdigit() else 0.8


def _wrap(words: str, width: float) -> list[str]:
    lines = [""]
    for letter in words:
        lines[-1] += letter
        if text_width(lines[-1]) > width and len(lines[-1]) > 1:
            head, _, tail = lines[-1].rpartition(" ")
            lines[-1:] = [head, tail] if head else [lines[-1][:-1], letter]
    return lines


def _attributes(attributes: dict[str, Attribute]) -> dict[str, str]:
    return {
        name.replace("_", "-"): value if isinstance(value, str) else _number(value)
        for name, value in attributes.items()
    }


def _number(value: float) -> str:
    return f"{value:.1f}".removesuffix(".0")

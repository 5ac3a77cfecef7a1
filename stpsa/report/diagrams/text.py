"""Measure and wrap text, in points, in the font that comes with matplotlib."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from stpsa.report.style import BLUE, INK, isolated_style

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

FONT = "DejaVu Sans"
_MAX_LINES = 10


class TextStyle(NamedTuple):
    size: float
    colour: str = INK
    weight: Any = "normal"
    slant: Any = "normal"

    def font(self) -> FontProperties:
        from matplotlib.font_manager import FontProperties

        return FontProperties(
            family=["sans-serif"], style=self.slant, weight=self.weight, size=self.size
        )


HEADING = TextStyle(11, weight="bold")
NAME = TextStyle(9, weight="bold")
PLAIN = TextStyle(8.5)
MUTED = TextStyle(8.5, "#555555")
VALUE = TextStyle(8.5, BLUE, slant="italic")
TRIGGER = TextStyle(8.5, "#882255")
BEST = TextStyle(8.5, "#B34700", weight="bold")

Phrase = tuple[str, TextStyle]


@dataclass(frozen=True)
class Line:
    text: str
    style: TextStyle
    width: float
    ascent: float
    height: float


@dataclass(frozen=True)
class Block:
    lines: tuple[Line, ...]
    width: float
    height: float


def diagram_style() -> AbstractContextManager[None]:
    """Fix matplotlib's settings, so that text is drawn just as it was measured."""
    # A reader of an SVG who lacks our font gets a narrower one, which cannot overlap.
    fonts = [FONT, "Arial", "Helvetica"]
    settings = {"font.sans-serif": fonts, "pdf.fonttype": 42, "text.hinting": "no_hinting"}
    return isolated_style(settings)


@lru_cache(maxsize=20_000)
def _measured(text: str, style: TextStyle) -> Line:
    from matplotlib.textpath import text_to_path

    width, height, descent = text_to_path.get_text_width_height_descent(text, style.font(), False)
    # Our font lacks wide East Asian glyphs, so allow for the fallback font that will draw them.
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    ascent = max(height - descent, 0.85 * style.size) + 1
    below = max(descent, 0.25 * style.size) + 0.5
    return Line(text, style, 1.02 * width + 0.5 * style.size * wide + 1, ascent, ascent + below)


def _wrapped(text: str, style: TextStyle, width: float) -> Iterator[str]:
    rest = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    for left in reversed(range(_MAX_LINES)):
        used, end = 0.0, 0
        while end < len(rest) and used <= width:
            used += _advance(rest[end], style)
            end += 1
        if end == len(rest):
            yield from filter(None, [rest])
            return
        end = space if (space := rest.rfind(" ", 0, end + 1)) > 0 else end
        yield rest[:end] + ("" if left else "…")
        rest = rest[end:].lstrip()


@lru_cache(maxsize=20_000)
def _advance(char: str, style: TextStyle) -> float:
    return _measured(f"|{char}|", style).width - _measured("||", style).width


def block(phrases: Iterable[Phrase], width: float = 135) -> Block:
    """Lay out each phrase from a new line, wrapped near `width`. Call within `diagram_style`."""
    lines = tuple(
        _measured(part, style) for text, style in phrases for part in _wrapped(text, style, width)
    )
    widest = max((line.width for line in lines), default=0)
    return Block(lines, widest, sum(line.height for line in lines))


def missing_glyphs(text: str) -> list[str]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    known = get_font(findfont(FontProperties(family=[FONT]))).get_charmap()
    return sorted({char for char in text if ord(char) not in known})

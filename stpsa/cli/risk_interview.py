"""Elicit a person's compensating risk by bisection, with questions on standard error."""

import io
import math
import sys
import textwrap

from stpsa.cli.terminal import say
from stpsa.errors import usage_error, warn

_ANSWERS = ("yes", "no", "same", "back")
_HELP = "Type yes, no, or same if you cannot choose. Type back to change your last answer."


def _tell(text: str) -> None:
    say("\n" + textwrap.fill(text, 78), file=sys.stderr)


def _describe(percent: int, low: float, high: float) -> None:
    """Survivors are shown at about a quarter, a half and one life expectancy."""
    years = sorted({max(1, round(share / low)) for share in (0.25, 0.5, 1)})
    _tell(f"Suppose that {percent} in 100 people die of the treatment at once.")
    rows: dict[str, list[object]] = {
        "Of 100, alive": ["tomorrow", *(f"in {t} year{'s' * (t > 1)}" for t in years)],
        "Without it": [round(100 * math.exp(-high * t)) for t in (0, *years)],
        "With it": [round((100 - percent) * math.exp(-low * t)) for t in (0, *years)],
    }
    for name, cells in rows.items():
        say(f"  {name:<14}" + "".join(f"{cell!s:>14}" for cell in cells), file=sys.stderr)


def _answer() -> str | None:
    """Read an answer, asking again until it is understood. None means the end of input."""
    while True:
        print("Would you take it? [yes/no/same/back] ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline() if sys.stdin else ""):
            say(file=sys.stderr)
            return None
        typed = line.strip().rstrip(".!").casefold()
        for answer in _ANSWERS:
            if typed and answer.startswith(typed):
                return answer
        say(f"That was not understood. {_HELP}", file=sys.stderr)


def interview(low: float, high: float) -> tuple[int, int]:
    """Ask the questions, and return the whole percentages between which the risk lies."""
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="replace")
    _tell(
        f"Imagine an illness with which people live {1 / high:.1f} more years on average. A "
        f"treatment raises that to {1 / low:.1f} years for those who survive it, and does not "
        f"change how they feel. There are at most seven questions, and no wrong answers. {_HELP}"
    )
    brackets = [(0, 100)]
    while brackets[-1][1] - brackets[-1][0] > 1:
        least, most = brackets[-1]
        middle = (least + most) // 2
        _describe(middle, low, high)
        match _answer():
            case "yes":
                brackets.append((middle, most))
            case "no":
                brackets.append((least, middle))
            case "same":
                brackets.append((middle, middle))
            case "back":
                brackets = brackets[:-1] or brackets
            case _ if len(brackets) == 1:
                remedy = "Run this in a terminal, or send it one answer a line."
                raise usage_error("The input ended with no answer.", remedy)
            case _:
                warn(f"The input ended early. The risk is the middle of {least}% to {most}%.")
                break
    say(file=sys.stderr)
    least, most = brackets[-1]
    if most - least == 1 and (least == 0 or most == 100):
        warn("Every answer was the same, so the coefficient is only a rough one.")
    return least, most

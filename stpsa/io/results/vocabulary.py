"""Recognising the role of each heading in a table of cost-effectiveness results.

The roles are strategy, draw, chain (of MCMC), cost and effect. Each has tiers of names. A later
tier counts only if no column matches an earlier one, as short names such as `c` also name
parameters.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from stpsa.io.layout import header_key
from stpsa.io.results.outcome_names import CURRENCY, DALY, EFFECT, QALY, names_money

_TIERS = {
    "strategy": (
        "strateg(?:y|ies)(?: names?)?",
        "(?:intervention|treatment|arm|option|alternative|comparator)s?(?: names?)?",
        "strategy id|strat|trt|policy|scenario|name",
    ),
    "draw": (
        "draws?",
        "(?:draw|sim|simulation|iter|iteration|sample|run|replicate|psa)s?"
        "(?: (?:id|no|num|number|run|draw|sample|iteration))?",
        "index|id|trial|rep",
    ),
    "chain": ("chain",),
    "cost": ("costs?", "c"),
    "effect": (
        f"{EFFECT}|{QALY}",
        "dalys?[ _.-]?(?:averted|avoided)|lys?|lyg|life[ _.-]?years?",
        "effs?|e|utility|utilities",
        DALY,
    ),
}
_FILLER = "total|tot|mean|average|expected|discounted|disc"
_LOOSE = (
    "lifetime|overall|cumulative|absolute|avg|estimated|predicted|gained|base case"
    "|per (?:patient|person|capita)"
)
_UNIT = re.compile(rf"(.+?)(?:\s*[(\[](.*)[)\]]|[\s_.,]+(?:in )?({CURRENCY}))", re.IGNORECASE)
_SPREAD = re.compile(r"sd|se|sem|std|stdev|lower|upper|[lu]c[il]|.*\bci", re.IGNORECASE)
_INCREMENT = "inc|incr|increment(?:al|s)?|delta|δ|diff|difference(?: in)?"
_DERIVED = re.compile(
    r"\b(?:i?n[mh]b|inb|[ia]c[eu]rs?|net (?:monetary |health )?benefit)\b|"
    rf"^costs? (?:per )?(?:{QALY}|dalys?|lys?|lyg|life years?|effectiveness ratio)\b|"
    rf"^(?:costs?|{EFFECT}|{QALY}) (?:{_INCREMENT})$|"
    rf"^(?:{_INCREMENT}) ?(?:costs?|{EFFECT}|{QALY})"
)
_NO_STRATEGY = re.compile(rf"{_INCREMENT}|{_SPREAD.pattern}|{CURRENCY}")
_COMPARISON = re.compile(rf"\b(?:{_INCREMENT}|vs|versus|minus)\b")
_REMARK = re.compile(
    r"(?:status|note|comment|remark|source|reference|unit|currency|date|dominance|dominated)s?"
)
_CHOICE = re.compile(
    r"\b(?:dos(?:e|age|ing)|regimen|schedule|interval|frequency|threshold|cut ?off|coverage|plan"
    r"|program(?:me)?|protocol|therapy|drug)s?\b"
)
_GROUP = re.compile(
    r"\b(?:(?:sub)?group|(?:sub)?population|cohort|strat(?:um|a)|aged?|sex|risk|stage|grade|type"
    r"|class|country|region|site|centre|center|setting|year|cycle|state|q|quintile|decile)s?\b"
)
_GAP = r"[\s_.:,/|-]"
OUTCOMES = ("cost", "effect")
PARAMETER, OUTCOME = "parameter:", "outcome:"
"""Before a heading, these say what its column is, whatever the name suggests."""
UNIT_COLUMNS = ("cost_unit", "effect_unit")
ROLE_COLUMN = "effect_role"
"""Its cells say 'harm' or 'effect', whatever the effect's name suggests."""
NEGATED = "minus "
"""Before the effect's unit, this says that the column is a negated harm."""


def as_typed(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running text as a formula."""
    return text[1:] if re.match(r"'+\s*[=+\-@]", text) else text


def split_unit(heading: str) -> tuple[str, str]:
    """'Cost (£)' -> ('Cost', '£')."""
    if not (match := _UNIT.fullmatch(heading[:200])):
        return heading, ""
    unit = (match[2] or match[3] or "").strip()
    return match[1], "" if re.fullmatch(_FILLER, unit.casefold()) else unit


def words(heading: str) -> str:
    """The heading's significant words: 'meanCost' and 'Total_cost' -> 'cost'."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).casefold()
    return " ".join(
        w for w in re.findall(r"[^\W_]+", parted.replace("∆", "δ")) if not re.fullmatch(_FILLER, w)
    )


def is_derived(heading: str) -> bool:
    """Whether a column was worked out from the costs and effects, and so is no parameter."""
    return bool(_DERIVED.search(words(heading)))


def is_qualifier(name: str, *, loosely: bool = False) -> bool:
    """Whether a name is that of a statistic, such as Mean or SD, and not of a strategy.

    `loosely` adds words that could also name a strategy, such as Lifetime.
    """
    known = f"undiscounted|median|{_SPREAD.pattern}" + (f"|{_LOOSE}" if loosely else "")
    return name.isascii() and any(map(str.isalpha, name)) and not _without(known, words(name))


def is_comparison(name: str) -> bool:
    return bool(_COMPARISON.search(words(name)))


def is_increment(name: str) -> bool:
    """Whether a name is like 'Difference' or 'B vs A', and not like 'Incremental dosing'."""
    return bool(re.fullmatch(f"{_INCREMENT}|.*\\b(?:vs|versus) .+", words(name)))


def is_note(heading: str) -> bool:
    return bool(_REMARK.fullmatch(words(heading).rpartition(" ")[2]))


def is_remark(heading: str) -> bool:
    return is_note(heading) or is_derived(heading)


def is_choice(heading: str) -> bool:
    """Whether a heading, such as Dose, suggests that its cells are strategies, even if numeric."""
    return bool(_CHOICE.search(words(heading))) and not names_money(heading)


def names_rows(text: str) -> bool:
    """Whether a heading or a label, such as 'Age 60' or 'Arm 2', shows that rows are not draws."""
    stem = words(re.sub(r"\d+", " ", text))
    return bool(_GROUP.search(stem) or is_choice(stem) or columns_for("strategy", [stem]))


def is_about(name: str, others: Sequence[str]) -> bool:
    """Whether a name, such as 'A sd' or 'B vs A', is a statistic of the `others`."""
    rest = own = words(name)
    marks = f"{_INCREMENT}|vs|versus|minus|undiscounted|sd|se|sem|std|stdev|[lu]c[il]|(?:95 )?ci"
    opposite = re.sub("lower$|upper$", lambda end: "upper" if end[0] == "lower" else "lower", own)
    if opposite != own and opposite in map(words, others):  # One alone may be a dose.
        marks += "|lower|upper"
    for other in sorted(filter(None, map(words, others)), key=len, reverse=True):
        if _without(marks, other) == other:
            rest = _without(re.escape(other), rest)
    return bool(rest) and rest != own and not _without(marks, rest)


def _without(pattern: str, text: str) -> str:
    return " ".join(re.sub(rf"\b(?:{pattern})\b", "", text).split())


def columns_for(role: str, headings: Sequence[str], chosen: str | None = None) -> list[str]:
    """The headings that best match the role, or those that the user chose."""
    if chosen is not None:
        return [heading for heading in headings if header_key(heading) == header_key(chosen)]
    ranks = _ranks(role, headings)
    best = min(ranks.values(), default=None)
    return [heading for heading in headings if heading in ranks and ranks[heading] == best]


def passed_over(role: str, headings: Sequence[str]) -> list[str]:
    """Headings of an earlier tier than the one taken, such as 'QALYs gained' beside 'LYs'."""
    ranks = _ranks(role, headings)
    return [heading for heading, rank in ranks.items() if rank.tier < min(ranks.values()).tier]


class _Rank(NamedTuple):
    """How well a heading matches a role. The lowest rank is the best."""

    is_loose: bool
    """Such as 'Cost per patient'."""
    tier: int
    is_variant: bool
    """Such as 'Cost (undiscounted)'."""


def _ranks(role: str, headings: Sequence[str]) -> dict[str, _Rank]:
    ranks = {}
    for heading in headings:
        name, unit = split_unit(heading)
        if _SPREAD.fullmatch(unit):
            continue
        bare = name = words(name)
        is_variant = False
        if role in OUTCOMES:
            bare = _without(f"{_LOOSE}|undiscounted", name)
            is_variant = is_comparison(unit) or bool(re.search("undisc|gained", words(heading)))
        for tier, pattern in enumerate(_TIERS[role]):
            if re.fullmatch(pattern, bare):
                ranks[heading] = _Rank(bare != name, tier, is_variant)
    return ranks


def _full_names(role: str) -> list[str]:
    """The tiers without the one that holds a single letter."""
    return [tier for tier in _TIERS[role] if not re.fullmatch(tier, role[0])]


def mentions(role: str, heading: str) -> bool:
    """Whether a heading such as 'Drug cost' has a full name of the role in it."""
    return any(re.search(rf"\b(?:{tier})\b", words(heading)) for tier in _full_names(role))


def has_role(heading: str) -> bool:
    return any(columns_for(role, [heading]) for role in _TIERS)


ByStrategy = dict[str, list[tuple[str, str]]]
"""Strategy -> its columns, each as (heading, the word for the outcome)."""


def paired_columns(
    headings: Sequence[str], *, cost: str | None, effect: str | None
) -> tuple[ByStrategy, ByStrategy]:
    """The cost columns and the effect columns, among headings such as `cost_A` or `A QALYs`."""
    best: tuple[ByStrategy, ByStrategy] = ({}, {})
    for leading in (True, False):
        for cost_word in [re.escape(cost)] if cost else _TIERS["cost"]:
            if not (costs := _by_strategy(headings, cost_word, leading=leading)):
                continue
            spellings = {header_key(name): name for name in costs}
            for effect_word in [re.escape(effect)] if effect else _TIERS["effect"]:
                effects: ByStrategy = {}
                for name, found in _by_strategy(headings, effect_word, leading=leading).items():
                    known = name if name in costs else spellings.get(header_key(name), name)
                    effects.setdefault(known, []).extend(found)
                if len(costs.keys() & effects) > len(best[0].keys() & best[1]):
                    best = costs, effects
    return best


def unpaired_columns(role: str, headings: Sequence[str], chosen: str | None) -> ByStrategy:
    """One outcome's columns, in a table without the other. Single letters do not match here."""
    tiers = [re.escape(chosen)] if chosen else _full_names(role)
    found = (_by_strategy(headings, word, leading=way) for word in tiers for way in (True, False))
    return max(found, key=len)


def _by_strategy(headings: Sequence[str], word: str, *, leading: bool) -> ByStrategy:
    outcome = rf"(?:(?:{_FILLER}){_GAP}*)*(?P<word>(?:{word})(?: ?\((?:{CURRENCY})\))?)"
    after = rf"(?:{_GAP}+(?:of |for )?|(?=[\d(\[]))(?P<name>.+?)"
    form = outcome + after if leading else rf"(?P<name>.+?){_GAP}+{outcome}"
    pattern = re.compile(rf"{form}(?P<unit> ?\((?:{CURRENCY})\))?", re.IGNORECASE)
    found: ByStrategy = {}
    for heading in headings:
        if len(heading) <= 200 and (match := pattern.fullmatch(as_typed(heading))):
            name = re.sub(r"^[(\[]([^()]*)[)\]]$", r"\1", match["name"])
            if not (is_derived(heading) or _NO_STRATEGY.fullmatch(name.casefold())):
                found.setdefault(name, []).append((heading, match["word"] + (match["unit"] or "")))
    return found

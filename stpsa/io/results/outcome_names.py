"""Guessing from an outcome's name whether it is a cost, a harm or a benefit."""

from __future__ import annotations

import re
from enum import IntEnum

QALY = "qal[ye]s?|quality[ _.-]?adjusted[ _.-]?life[ _.-]?years?"
DALY = "dalys?|disability[ _.-]?adjusted(?:[ _.-]?life[ _.-]?years?)?"
QUALITY = "quality|utility|utilities"
EFFECT = "effects?|effectiveness"
CURRENCY_SIGNS = "$€£¥₹"
CURRENCY = f"[{CURRENCY_SIGNS}]|usd|eur|gbp|cad|aud|chf|jpy"


class OutcomeKind(IntEnum):
    """What an outcome seems to be, from the least to the most likely to be the effect."""

    COST = 0
    UNKNOWN = 1
    HARM = 2
    BENEFIT = 3
    MAIN_BENEFIT = 4
    """Such as QALYs, on which a decision usually rests."""


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})\b")


# Only a hint of money: in a heading such as cost_INR, one of these may name a strategy.
_ANY_CURRENCY = f"{CURRENCY}|nzd|cny|inr|sek|nok|dkk|zar|brl|dollars?|euros?"
_MONEY = _any_of(
    r"\w*costs?|\w*kosten|co[uû]ts?|cost[eoi]s?|custos?|kostnad\w*|koszty?|prices?|spend|spending|"
    rf"expenses?|expenditures?|outlays?|payments?|fees?|charges|budget|money|{_ANY_CURRENCY}"
)
_MONEY_UNIT = re.compile(rf"[{CURRENCY_SIGNS}]|\b(?:{_ANY_CURRENCY})\b")
_SAVED = _any_of(r"averted|avoided|saved|savings?|reduction|benefits?|offsets?")
_GAINS = _any_of(r"savings?|benefits?|i?nmb|profits?|revenues?|income|earnings|payoff|value")
# These make a benefit of a harm, as in "deaths averted".
_REVERSING = _any_of(
    r"averted|avoided|prevented|saved|gained|postponed|reduction|reduced|relief|free|without|"
    r"no(?! of)|detected|found|diagnosed|identified|caught|treated|cured|controlled|resolved|"
    r"(?:time|years|months|weeks|days) (?:to|until|before)|age at|weight los[st]"
)
_DALY = _any_of(DALY)
_LOSS = _any_of(r"lost|loss|losses|burden|decrements?|shortfall|disutilit(?:y|ies)|yl[ld]s?")
_QALY = _any_of(f"{QALY}|qal[mwd]s?|{QUALITY}|{EFFECT}|^(?:eff|e|q|u)$")
_SIDE_MEASURE = _any_of(r"undisc\w*|carers?|caregivers?")
_HEALTH = _any_of(
    r"life|lifeyears?|lifetime|lives|lys?|lyg|le|survival|survivors?|alive|health|healthy|cures?|"
    r"success(?:es)?|responders?|response|remission|births|^(?:years|months|weeks|days)$"
)
_EVENTS = _any_of(
    r"deaths?|dead|died|mortality|fatalit(?:y|ies)|morbidity|disability|harms?|adverse|"
    r"toxicity|events?|cases|episodes?|infections?|infected|strokes?|mis?|infarctions?|attacks?|"
    r"bleeds?|bleeding|fractures?|falls?|seizures?|cancers?|injur(?:y|ies)|amputations?|pain|"
    r"hospital\w*|(?:re)?admissions?|relapses?|recurrences?|exacerbations?|complications?|"
    r"failures?|revisions?|overdoses?|errors?|missed|false (?:posi|nega)tives?|sick|ill|illness"
)


def _spaced(name: str) -> str:
    """'totalCost_2' -> 'total cost'."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W\d_]+", parted.casefold()))


def is_daly(name: str) -> bool:
    return bool(_DALY.search(_spaced(name)))


def names_money(name: str) -> bool:
    """Whether the name is that of money, spent or saved."""
    return bool(_MONEY.search(_spaced(name)))


def guess_kind(name: str, unit: str = "", currency: str = "") -> OutcomeKind:
    """The kind that a name suggests, or failing that its unit. `currency` is the model's."""
    words = _spaced(name)
    if names_money(name):
        return OutcomeKind.BENEFIT if _SAVED.search(words) else OutcomeKind.COST
    if _REVERSING.search(words) or (_GAINS.search(words) and not _LOSS.search(words)):
        is_main = is_daly(name) or _QALY.search(words)
        return OutcomeKind.MAIN_BENEFIT if is_main else OutcomeKind.BENEFIT
    if unit and (unit == currency or _MONEY_UNIT.search(unit.casefold())):
        return OutcomeKind.COST
    if is_daly(name) or _LOSS.search(words) or re.search("(side|adverse) effect", words):
        return OutcomeKind.HARM
    if _QALY.search(words):
        return OutcomeKind.BENEFIT if _SIDE_MEASURE.search(words) else OutcomeKind.MAIN_BENEFIT
    if _HEALTH.search(words):
        return OutcomeKind.BENEFIT
    if _EVENTS.search(words):
        return OutcomeKind.HARM
    if re.match(r"c[_.]\w", name):  # As in c_drug, the custom in R.
        return OutcomeKind.COST
    # Anything may be counted in years, so only a unit such as QALYs is evidence.
    by_unit = guess_kind(unit) if unit else OutcomeKind.UNKNOWN
    return OutcomeKind.UNKNOWN if by_unit is OutcomeKind.BENEFIT else by_unit

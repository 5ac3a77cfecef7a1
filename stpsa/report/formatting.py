"""Format numbers, money and units for reading. Data files keep full precision instead."""

from __future__ import annotations

import math
from collections.abc import Sequence

from stpsa.spec.units import YEARS_PER, Units


def number(value: float, *, digits: int = 4) -> str:
    """Whole units from 1,000 up, and a few significant digits below."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 1000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    rounded = float(f"{value + 0.0:.{digits}g}")
    if math.isclose(rounded, value, rel_tol=1e-12) or not 1e-4 <= abs(rounded) < 1000:
        return f"{rounded:,g}"
    # Trailing zeros show that 8.000 was rounded, where 8 is exact.
    return f"{rounded:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def percent(share: float) -> str:
    """A share as a percentage, never rounded to 0% or 100% unless it is that."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1 - 1e-12:
        return "over 99.9%"
    return f"{share:.0%}" if share == 0 or math.isclose(share, 1) else f"{share:.1%}"


def span(low: float, high: float) -> str:
    """A range as "low to high". A negligible end, such as 1.044e-11, reads "about 0"."""
    negligible = 1e-4 * min(1, 10 * (high - low))
    return " to ".join("about 0" if 0 < abs(x) < negligible else number(x) for x in (low, high))


def money(value: float, units: Units) -> str:
    """An amount of cost, such as "$1,200" or "1,200 USD"."""
    currency, size = units.cost_unit, abs(value)
    sign, amount = "-" if value < 0 else "", number(size)
    if 1 <= size < 1000 and "." in amount:
        amount = f"{size:,.2f}"
    if len(currency) == 1 and not currency.isalpha():
        return f"{sign}{currency}{amount}"
    return f"{sign}{amount} {currency}".strip()


def _effect_noun(units: Units) -> str | None:
    """What one unit of the effect is called, where it has a name."""
    effect = units.effect or "effect"
    unit = units.unit(effect).casefold().removesuffix("s")
    short, adjusted = ("daly", "disability") if units.is_harm else ("qaly", "quality")
    is_named = effect.casefold().removesuffix("s") == short
    if unit == short or (is_named and unit in ("", "year")):
        return short.upper()
    return f"{adjusted}-adjusted {unit}" if is_named and unit in YEARS_PER else None


def _averted(units: Units) -> str:
    return " averted" * units.is_harm


def per_effect(units: Units) -> str:
    """Such as "per QALY", "per DALY averted" or "per unit of cured (patients)"."""
    noun = _effect_noun(units)
    return f"per {noun}{_averted(units)}" if noun else f"per unit of {units.gain_label}"


def effect_amount(value: float, units: Units) -> str:
    """Such as "0.25 QALYs" or "0.25 in cured (patients)"."""
    amount = number(value)
    if noun := _effect_noun(units):
        return f"{amount} {noun}{'' if amount == '1' else 's'}"
    return f"{amount} in {units.label(str(units.effect))}"


def effect_change(gain: float, units: Units) -> str:
    """Such as "gains 0.25 QALYs" or "averts 0.25 DALYs"."""
    better, worse = ("averts", "adds") if units.is_harm else ("gains", "loses")
    return f"{better if gain > 0 else worse} {effect_amount(abs(gain), units)}"


def benefit_amount(value: float, units: Units) -> str:
    """An amount of net benefit: money, or the effect in a model with no cost."""
    return money(value, units) if units.cost else effect_amount(value, units) + _averted(units)


def ratio(value: float, units: Units) -> str:
    """An ICER or a willingness to pay, such as "$50,000 per QALY"."""
    return f"{money(value, units)} {per_effect(units)}"


def ratio_unit(units: Units) -> str:
    return f"{units.cost_unit or 'cost'} {per_effect(units)}"


def benefit_unit(units: Units) -> str:
    """What net benefit is measured in: money, or the effect in a model with no cost."""
    if units.cost is None and units.is_harm:
        return f"{units.unit(units.numeraire) or units.numeraire} averted"
    return units.unit(units.numeraire) or units.numeraire


def listing(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def quoted(names: Sequence[str]) -> str:
    """Such as "'A' and 'B'"."""
    return listing([f"'{name}'" for name in names])


def draw_count(count: int) -> str:
    return f"{count:,} draw{'' if count == 1 else 's'}"

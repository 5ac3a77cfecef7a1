"""Guessing from a node's name whether it stands for death, where its structure does not say."""

from __future__ import annotations

import re

_DEATH = {
    *("dead", "death", "deaths", "die", "died", "dies", "dying", "deceased", "mortality", "rip"),
    *("mort", "morte", "morto", "décès", "deces", "décédé", "muerte", "muerto", "fallecido"),
    *("tod", "tot", "verstorben", "gestorben", "dood", "overleden", "död", "død", "óbito"),
}
_NO_CAUSE = {
    *("all", "any", "other", "cause", "causes", "background", "natural", "general", "unrelated"),
    *("state", "node", "is", "to", "from", "of", "at", "on", "s", "patient", "event", "absorbing"),
    *("end", "life", "eol", "eo", "l", "terminal", "palliative", "funeral", "care", "cost"),
    *("costs", "new", "just"),
}
_DENIAL = {"alive", "not", "no", "averted", "avoided", "prevented", "free", "after", "post", "near"}
_NOT_YET = {"d", "dying", "fatal", "mortality"}
_END_OF_LIFE = re.compile(r"end of life|\beo ?l\b|terminal care|palliative|funeral")


def words_in(name: str) -> list[str]:
    """The words of a name such as "DeadOther" or "s_dead", in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def names_death(name: str) -> bool:
    """Whether a name is that of a death, of any cause. Textbooks write plain D."""
    words = words_in(name)
    is_fatal = words == ["d"] or not {*_DEATH, "fatal"}.isdisjoint(words)
    is_denied = _DENIAL.intersection(words) or re.search("non fatal|surviv", " ".join(words))
    return is_fatal and not is_denied


def names_the_dead(name: str) -> bool:
    """Whether a name can only mean the dead. "Dying", "Graft death" and stage "D" may be alive."""
    words = words_in(name)
    is_plain = names_every_death(name) or words[:1] in (["dead"], ["died"])
    return names_death(name) and is_plain and _NOT_YET.isdisjoint(words)


def names_every_death(name: str) -> bool:
    """Whether a name is that of death with no disease named, as "Dead" or "End of life" is."""
    words = words_in(name)
    is_death = names_death(name) or bool(_END_OF_LIFE.search(" ".join(words)))
    return is_death and set(words) <= {*_DEATH, *_NO_CAUSE, "d"}

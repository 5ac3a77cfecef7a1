"""Recognising a sex, a year, a life-table function or a scale in a label, in many languages."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

IRRELEVANT = "irrelevant"  # A known column that is never wanted, such as dx.
UNCERTAINTY = "uncertainty"  # A confidence limit or an error, of whatever quantity.
MORTALITY = ("qx", "px", "mx", "lx")  # What a table can be built from, the best first.


class Meaning(NamedTuple):
    """What a label states. `quantity` is one of MORTALITY, 'ex', IRRELEVANT and UNCERTAINTY."""

    sex: str | None = None
    year: str | None = None
    quantity: str | None = None


@lru_cache(maxsize=4096)
def normalise(label: str) -> str:
    """Lower case, without accents, HTML entities or underscores, and with one kind of dash."""
    text = unicodedata.normalize("NFKD", html.unescape(label[:500]))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub("[\u2010-\u2015\u2212~\u301c]", "-", text).replace("\u2019", "'")
    return " ".join(text.replace("_", " ").casefold().split())


def _words(whole: str, anywhere: str = "(?!)") -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{whole})(?![a-z])|{anywhere}")


_AGE = _words(
    r"ages?|age(?:grp|group|start)\w*|alter\w*|edad(?:es)?|eta|idades?|leeftijd\w*|alder|wiek|vek"
    r"|ika|row\\column",
    r"^\(?x\)?$|年齢|年龄",
)
_NOT_AGE = _words("end|to$|width|id|n$", r"span|\(n\)")
_SEX = _words("sex|sexe|sexo|sesso|gender|geschlecht|geslacht|kon|kjønn|plec", "性別")
_VALUE = re.compile(r"(?:obs |fact)?value(?: ?numeric)?|numeric|val|valeur|valore?|wert|waarde")
_MALE = _words(
    "males?|men|^man$|boys|mle|hommes?|masculin[os]*|hombres?|varones|maschi|uomini|homens|mannlich"
    "|maennlich|manner|maenner|mannen|mænd|menn|miehet|mezczyzni|muzi",
    "男",
)
_FEMALE = _words(
    "females?|wom[ae]n|girls|fmle|femmes?|fem[ie]nin[os]*|mujer(?:es)?|femmine|donne|mulheres"
    "|weiblich|frauen|vrouwen|kvinnor|kvinder|kvinner|naiset|kobiety|zeny",
    "女",
)
_BOTH = _words("both ?sexes|btsx|unisex|deux sexes|sexes reunis|ambos(?: os)? sexos")
_TOTAL = _words(
    "totale?|totaal|both|all|persons|people|combined|ensemble|ambos|insgesamt|gesamt|zusammen",
    "^[tb]$|総数",
)
_LETTER = re.compile(r"(?:^|[ .(]|(?<=[qmlep]x))([mfhwvk])\)?(?:$|[ .])")
_LETTERS = {"m": "male", "f": "female"}
_OTHER_SEX = {"male": "female", "female": "male"}
_FILLERS = ("is", "if", "for", "and", "code", "coded", "flag", "dummy", "indicator")
_YES = ("1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero")
_NO = ("0", "false", "f", "no", "n", "falsch", "faux", "falso")
_YEAR = re.compile(
    r"(?<![\d.,])((?:1[6-9]|2[01])\d\d)"
    r"(?: ?(?:[-/]|to|a|bis|tot) ?((?:1[6-9]|2[01])\d\d|\d\d(?![-/]\d)))?(?![.,]?\d)"
)
_PUBLISHED = _words("modified|updated?|released?|published|used in|extracted|stand|source", "©")
_SYMBOL = re.compile(
    r"(?<![A-Za-z])[n\d]?([qQpPmMlLeEdDTaANCS]) ?[°o0]? ?(?:[xX]|\( ?[xX] ?(?:, ?\w ?)?\))"
    r"(?:[oMF]|[Mm]ales?|[Ff]emales?)?(?![A-Za-z])"
)
_SYMBOLS = {"q": "qx", "p": "px", "m": "mx", "l": "lx", "e": "ex"}
_UNCERTAINTY = _words(
    r"margins?|marge|m\.e|s\.e|se|sd|std|stderr|errors?|variance|ci|[lu]cl|[lu]ci|confidence"
    r"|confiance|(?:lower|upper|low|high)(?! (?!bound|limit|ci|[qmle]x)[a-z])"
    r"|uncertainty|(?:2\.5|97\.5|5|95)(?:th|%)? percentile"
)
_DEATHS = (
    r"(?<![a-z])(?:deaths|deces|decessi)|number.* dying|defunciones|gestorbene|overledenen|死亡数"
)
_BORN = re.compile("born|births|naissances|nacid|nati(?![a-z])|geboren")
# The first match wins, as a name for qx often mentions survivors too.
_PHRASES = {
    "qx": r"^q$|prob\w*\.? ?(?:of |de |di )?(?:dying|death|die|mort|deces|muerte|morir)|quotient"
    r"|(?:death|mortality) prob|probability that .* die|risk of (?:death|dying)|proportion dying"
    r"|^(?!.*(?:relative|excess|ratio|score)).*(?:(?:death|mortality) risk|risk of mortality)"
    r"|riesgo de muerte|sterbewahrsch|sterftekans|quociente|dodsrisk|dødssann?|死亡率",
    "px": r"prob\w* ?(?:of |de |di )?(?:surviv|survie|sopravviv|superviv)|survival prob"
    r"|berlebenswahrsch|overlevingskans|生存率",
    "mx": r"death ?rate|central (?:mortality )?rate|^hazard|force of mortality|sterberate",
    "ex": r"life ?exp|expectation of life|esperan[cz]|speranza|lebenserwartung|levensverwachting"
    r"|remaining lifetime|livslangd|平均余命",
    IRRELEVANT: r"person.years|years lived|^population|exposure|durchlebte|survival ratio|"
    + _DEATHS,
    "lx": r"survivors|surviving|number of lives|alive|survivants|^survie|supervivientes"
    r"|sopravviventi|sobreviventes|berlebende|^levenden|kvarlevande|生存数",
}
_SCALE = re.compile(
    r"(?:(?<![a-z])(?:per|pour|por|pro|je|par|x)|[*×/]) ?(10{2,6})(?!\d)"
    r"|(10{2,6}) ?[*×]? ?n?[qm](?:x|(?![a-z]))"
)
_SCALE_WORDS = {1000: r"‰|(?:per|pour|por|pro) ?(?:mil(?:le)?|thousand)\b", 100: r"%|per ?cent\b"}


def names_age(label: str) -> bool:
    text = normalise(label)
    return bool(_AGE.search(text)) and not _NOT_AGE.search(text) and not quantity_in(label)


def names_sex(label: str) -> bool:
    return bool(_SEX.search(normalise(label))) and not sex_in(label) and not quantity_in(label)


def names_value(label: str) -> bool:
    return bool(_VALUE.fullmatch(normalise(label)))


def sex_in(label: str, *, totals: bool = False) -> str | None:
    """'male', 'female', 'both' or None. `totals` lets a word such as Total mean both sexes."""
    text = normalise(re.sub("(?<=[a-z])(?=[A-Z])", " ", label))
    male, female = _MALE.search(text), _FEMALE.search(text)
    if bool(male) != bool(female):
        return "male" if male else "female"
    return "both" if male or _BOTH.search(text) or (totals and _TOTAL.search(text)) else None


def coded_sexes(heading: str, cells: Iterable[str]) -> dict[str, str]:
    """The sex of each cell under a heading such as `is_male` or 'Sex (1 = male, 2 = female)'.

    Where the heading names a sex but is not fully understood, each code stands for itself.
    """
    codes = {cell: re.sub(r"[.,]0+$", "", normalise(cell)) for cell in cells}
    used = set(codes.values())
    are_codes = all(code in _YES + _NO or re.fullmatch(r"\d", code) for code in used)
    if not are_codes or used == {"f"} or quantity_in(heading):  # F alone may be female, not false.
        return {}
    legend = _legend(heading)
    if len(legend) == 1 and len(rest := used - set(legend)) == 1 and rest <= set("012"):
        legend[rest.pop()] = _OTHER_SEX.get(next(iter(legend.values())), "")
    if all(map(legend.get, used)):
        return {cell: legend[code] for cell, code in codes.items()}
    return codes if len(used) <= 3 and (legend or sex_in(heading)) else {}


def _legend(heading: str) -> dict[str, str]:
    """The sex of each code, or nothing unless every word of the heading is understood."""
    if re.search("[≠~]", heading):  # These negate, and `normalise` would lose that.
        return {}
    text = normalise(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading))
    name, _, note = text.replace("[", "(").partition("(")
    lead, terms = _terms(name), _terms(note)
    answers: dict[str, str] = {}
    if len(lead) == 1 and (flag := sex_in(lead[0]) or "") in _OTHER_SEX:
        answers = dict.fromkeys(_YES, flag) | dict.fromkeys(_NO, _OTHER_SEX[flag])
        if not terms or (len(terms) == 2 and set(terms) in map(set, zip(_YES, _NO, strict=True))):
            return answers
    else:
        terms = lead + terms
    if len(terms) % 2:
        return {}
    legend = {}
    for code, word in map(sorted, zip(terms[::2], terms[1::2], strict=True)):
        sex = _LETTERS.get(word) or sex_in(word, totals=len(word) > 1) or answers.get(word)
        if not code.isdecimal() or word.isdecimal() or code in legend or not sex:
            return {}
        legend[code] = sex
    return legend


def _terms(text: str) -> list[str]:
    terms = re.findall(r"\w+?(?:(?<=\D)(?=\d)|(?<=\d)(?=\D)|\b)|[^-\s=:,;/()\].?'\"]", text)
    return [term for term in terms if term not in _FILLERS and not _SEX.fullmatch(term)]


def year_in(label: str) -> str | None:
    """The one year or period that a label names, as 2019 or 2017-2019."""
    text = _PUBLISHED.split(_SCALE.sub("", normalise(label)))[0]
    found = set(_YEAR.findall(text))
    if len(found) != 1:
        return None
    first, last = found.pop()
    if len(last) == 2:
        last = str(int(first) + (int(last) - int(first)) % 100)
    return first if last in ("", first) else f"{first}-{last}"


@lru_cache(maxsize=4096)
def quantity_in(label: str) -> str | None:
    text = normalise(label)
    if _UNCERTAINTY.search(text):
        return UNCERTAINTY
    cased = unicodedata.normalize("NFKC", label[:500]).replace("_", " ").replace("e\u030a", "e")
    if symbol := _SYMBOL.search(cased):
        is_person_years = symbol[1] == "L" and "X" not in symbol[0]
        if symbol[1] != "S":  # Survivors in France, but a survival ratio at the UN.
            return IRRELEVANT if is_person_years else _SYMBOLS.get(symbol[1].lower(), IRRELEVANT)
    found = next((name for name, phrase in _PHRASES.items() if re.search(phrase, text)), None)
    # Deaths per 1,000 are qx or mx, but deaths per 1,000 born are dx.
    if found == IRRELEVANT and re.search(_DEATHS, text) and scale_in(label):
        return IRRELEVANT if _BORN.search(text) else None
    return found


def scale_in(label: str) -> int | None:
    """1000 for 'per 1,000'."""
    text = re.sub(r"(?<=\d)[ ,.'](?=000)", "", normalise(label))
    if found := _SCALE.search(text):
        return int(found[1] or found[2])
    return next((scale for scale, words in _SCALE_WORDS.items() if re.search(words, text)), None)


def meanings(peers: Iterable[str], *, are_sexes: bool = False) -> dict[str, Meaning]:
    """The meaning of each label in one row or column, some of which depend on the others."""
    labels = set(peers)
    lettered = _lettered_sexes(labels, are_sexes)
    sexes = {label: sex_in(label) or lettered.get(label) for label in labels}
    totals = are_sexes or any(sexes.values())
    # Beside N(x), M(x) is an actuary's commutation column and not a death rate.
    commuted = {"M(x)", "Mx"} if labels & {"N(x)", "Nx"} else set()
    return {
        label: Meaning(
            sexes[label] or sex_in(label, totals=totals),
            year_in(label),
            IRRELEVANT if label in commuted else quantity_in(label),
        )
        for label in labels
    }


def _lettered_sexes(labels: set[str], are_sexes: bool) -> dict[str, str]:
    """The sexes that single letters stand for: M is male beside F, but female (mujer) beside H."""
    letters = {label: found[1] for label in labels if (found := _LETTER.search(normalise(label)))}
    used = set(letters.values())
    for male, female in ("mf", "hf", "hm", "mw", "mv", "mk"):
        if used == {male, female} or (are_sexes and used and used <= {male, female}):
            return {label: "male" if x == male else "female" for label, x in letters.items()}
    return {}


def merged(found: Iterable[Meaning]) -> Meaning:
    """Take each field from the first meaning that has it. UNCERTAINTY overrides any quantity."""
    parts = list(zip(Meaning(), *found, strict=True))
    sex, year, quantity = (next(filter(None, part), None) for part in parts)
    return Meaning(sex, year, UNCERTAINTY if UNCERTAINTY in parts[2] else quantity)

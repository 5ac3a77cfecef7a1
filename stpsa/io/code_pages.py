"""Detecting text that was decoded as Windows-1252 but written in another encoding."""

from __future__ import annotations

import re

# The accented letters of each Western language. Other code pages come out as a mixture of them.
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",
    "äöüßé",
    "áéíñóúüàèçïò",
    "áâãàçéêíóôõú",
    "àèéìòù",
    "åäöæøéü",
    "áðéíóúýþæö",
)
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_GARBLED = re.compile(
    r"[À-ÖØ-öø-ÿ]{4}"  # Cyrillic, Greek and Asian scripts
    r"|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€"  # UTF-8, in a file that is not wholly so
    r"|[^\W\d_][‚ƒ„†‡ˆ‰‹˜™›¡¢£¤¥¦§¨©¬¯±³¶¸¹¼½¾¿“”][^\W\d_]"  # a symbol inside a word
    r"|[a-z][‚ƒ„ˆ˜¡¿¤¦¨¯¸ŠŒŽŸÀ-ÖØ-Þ]"
)
_SAMPLE = 1_000_000


def first_garbled_word(text: str) -> re.Match[str] | None:
    """The first word that looks garbled, or fits no Western alphabet that earlier words fit."""
    alphabets = [set(alphabet) for alphabet in _ALPHABETS]
    for word in _WORD.finditer(text, 0, _SAMPLE):
        if word[0].isascii():
            continue
        letters = {c for c in word[0].lower() if c.isalpha() and not c.isascii()} - set("µªº")
        alphabets = [alphabet for alphabet in alphabets if letters <= alphabet]
        if not alphabets or _GARBLED.search(word[0]):
            return word
    return None

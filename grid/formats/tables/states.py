"""The words that say whether a line is open."""

from __future__ import annotations

import re

_OPEN = re.compile(
    r"ts|tie([- ]?(line|switch))?( ?\(.*\))?|(normally[- ])?open(ed)?|n[./]o\.?|out of service|断开"
)
_CLOSED = {"closed", "close", "c", "nc", "in", "in service", "normally closed", "sectionalizing"}
_CLOSED |= {"n/c", "n.c.", "闭合"}
_YES = {"1", "true", "yes", "y", "on", "x", "wahr"}
_NO = {"0", "false", "no", "n", "off", "falsch"}
_OPPOSITES = (("no", "nc"), ("off", "on"))


def is_closed(word: str, yes_means_open: bool) -> bool | None:
    """What a word in lower case says in a column of states; ``None`` if it is not one of them."""
    if word in _CLOSED or word in ("o", "out") or _OPEN.fullmatch(word):
        return word in _CLOSED
    return (word in _YES) != yes_means_open if word in _YES or word in _NO else None


def open_words(words: set[str]) -> set[str]:
    """Those of a column's words, in lower case, that mean open whatever its header is."""
    # Alone, "no" and "off" may answer another question.
    paired = {word for word, other in _OPPOSITES if other in words}
    return {word for word in words if word in paired or _OPEN.fullmatch(word)}

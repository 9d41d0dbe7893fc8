"""Telling the code in a piece of SQL from its strings, quoted names and comments."""

from __future__ import annotations

import re

from psycopg import sql

from htmcore.errors import InvalidValueError

_LETTER = r"A-Za-z_\x80-\U0010ffff"
_TOKEN = re.compile(
    rf"""(?P<quoted>--[^\n\r]*
            | [eE]'(?:[^'\\]|\\.|''|'(?:\s|--[^\n\r]*+)++')*+'
            | '[^']*' | "[^"]*"
            | (?P<tag>\$(?:[{_LETTER}][{_LETTER}0-9]*)?\$).*?(?P=tag))
        | (?P<unclosed>[eE]?' | " | \$(?:[{_LETTER}][{_LETTER}0-9]*)?\$)
        | /\* | [{_LETTER}][{_LETTER}0-9$]* | .""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_MARK = re.compile(r"/\*|\*/")


class Expression(str):
    """A coordinate that is SQL over a table's columns, as the server prints it, and not a name."""

    __slots__ = ()


def coordinate_sql(coordinate: str, *alias: str) -> sql.Composable:
    """A column or an `Expression`. The second takes no alias, so only its table may be in scope."""
    if isinstance(coordinate, Expression):
        return sql.SQL("({})").format(sql.SQL(coordinate))
    return sql.Identifier(*alias, coordinate)


def code_only(text: str) -> str:
    """The text, with blanks in the place of its strings, quoted names and comments."""
    parts, at = [], 0
    while token := _TOKEN.match(text, at):
        end, depth = token.end(), int(token[0] == "/*")
        while depth and (mark := _COMMENT_MARK.search(text, end)):
            end, depth = mark.end(), depth + (1 if mark[0] == "/*" else -1)
        if depth or token["unclosed"]:
            raise InvalidValueError(f"a quote or a comment is not closed in {text!r}")
        parts.append(" " * (end - at) if token["quoted"] or token[0] == "/*" else token[0])
        at = end
    return "".join(parts)


def split_expressions(text: str) -> list[str]:
    """The items of a list with commas. Empty if the text could reach outside brackets round it."""
    items, start, depth = [], 0, 0
    for at, letter in enumerate(code_only(text)):
        depth += (letter in "([") - (letter in ")]")
        if depth < 0 or letter in ";\0":
            return []
        if letter == "," and not depth:
            items.append(text[start:at].strip())
            start = at + 1
    return [] if depth else [*items, text[start:].strip()]

"""Takes the body of a SQL or PL/pgSQL function apart into the queries that it holds.

Only PL/pgSQL's control structure is read here. The queries stay as tokens, for the server to parse.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from htmcore._names import IDENTIFIER_PATTERN, unquote

_TOKEN = re.compile(
    rf"""(?P<gap>\s+|--[^\n]*)
       | (?P<comment>/\*)
       | (?P<string>[eE]'(?:[^'\\]|\\.|'')*+'|'(?:[^']|'')*+'|(?P<tag>\$(?!\d)\w*\$).*?(?P=tag))
       | (?P<name>{IDENTIFIER_PATTERN}|\$\d+)
       | (?P<other>::|:=|<<|>>|\d+|.)""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_EDGE = re.compile(r"/\*|\*/")
_QUERY_WORDS = ("select", "insert", "update", "delete", "merge", "with", "values", "table", "(")
_CLAUSES_AFTER_A_LIST = ("from", "where", "union", "intersect", "except", "order", "limit", ";")


class Token(NamedTuple):
    text: str  # As written, with a space before it if it had any.
    word: str  # A keyword in lower case, or punctuation. Empty for quoted names and strings.
    name: str  # What it names, if it can name anything.

    @property
    def is_string(self) -> bool:
        return not self.word and not self.name


Tokens = Sequence[Token]


@dataclass(frozen=True)
class Statement:
    query: Tokens
    into: Sequence[str] = ()  # The variables that take its columns, by position.
    is_result: bool = False  # Its columns must fit what the function returns.


@dataclass
class Body:
    statements: list[Statement] = field(default_factory=list)
    variables: dict[str, str] = field(default_factory=dict)  # With their types, as SQL.
    cursors: dict[str, Tokens] = field(default_factory=dict)


def tokenize(source: str) -> list[Token]:
    tokens, at, gap = [], 0, ""
    while found := _TOKEN.match(source, at):
        at, text = found.end(), found[0]
        if found["comment"]:
            depth = 1
            while depth and (edge := _COMMENT_EDGE.search(source, at)):
                depth, at = depth + (1 if edge[0] == "/*" else -1), edge.end()
        if found["gap"] or found["comment"]:
            gap = " "
            continue
        word = "" if found["string"] or text.startswith('"') else text.lower()
        tokens.append(Token(gap + text, word, unquote(text) if found["name"] else ""))
        gap = ""
    return tokens


def text_of(tokens: Tokens) -> str:
    return "".join(token.text for token in tokens).strip()


def _word(tokens: Tokens, at: int = 0) -> str:
    return tokens[at].word if 0 <= at < len(tokens) else ""


def _outermost(tokens: Tokens, *words: str) -> Iterator[int]:
    """The places of these words outside all brackets."""
    depth = 0
    for at, token in enumerate(tokens):
        depth -= token.word in (")", "]")
        if depth == 0 and token.word in words:
            yield at
        depth += token.word in ("(", "[")


def _cut(tokens: Tokens, *words: str) -> tuple[Tokens, Tokens]:
    """What lies before and after the first of these words."""
    at = next(_outermost(tokens, *words), len(tokens))
    return tokens[:at], tokens[at + 1 :]


def _split(tokens: Tokens, separator: str) -> list[Tokens]:
    edges = [-1, *_outermost(tokens, separator), len(tokens)]
    return [tokens[a + 1 : b] for a, b in pairwise(edges) if b > a + 1]


def _select(expression: Tokens) -> list[Token]:
    return [Token("SELECT ", "select", ""), *expression]


def _select_fields(expression: Tokens) -> list[Token]:
    """PL/pgSQL moves a row into a variable or a result field by field."""
    if len(expression) == 1 and expression[0].name:
        return _select([*expression, *tokenize(".*")])
    inner = expression[1:] if _word(expression) == "row" else expression
    is_row = _word(inner) == "(" and next(_outermost(inner, ")"), 0) == len(inner) - 1
    return _select(inner[1:-1] if is_row else expression)


def _without_into(query: Tokens) -> Statement:
    for at in _outermost(query, "into"):
        if _word(query, at - 1) not in ("insert", "merge"):
            first = end = at + 1 + (_word(query, at + 1) == "strict")
            while _word(query, end + 1) in (",", "."):
                end += 2
            targets = _split(query[first : end + 1], ",")
            return Statement([*query[:at], *query[end + 1 :]], list(map(_variable, targets)))
    return Statement(query)


def _variable(target: Tokens) -> str:
    return target[0].name if len(target) == 1 else ""


def _declare(body: Body, tokens: Tokens) -> None:
    name, rest = tokens[0].name, tokens[1 + (_word(tokens, 1) == "constant") :]
    if _word(rest) == "alias":
        body.variables[name] = f"{text_of(rest[2:])}%type"
    elif any(token.word == "cursor" for token in rest[:3]):
        body.cursors[name] = _cut(rest, "for", "is")[1]
        body.statements.append(Statement(body.cursors[name]))
    else:
        declared, value = _cut(rest, ":=", "=", "default")
        kind = text_of(_cut(declared, "not", "collate")[0])
        body.variables[name] = re.sub(r"(?i)\s*%\s*rowtype", "", kind)
        if value:
            body.statements.append(Statement(_select_fields(value), [name]))


def _constant_query(command: Tokens) -> Tokens:
    """The query that EXECUTE is given, if that is one plain string; else nothing."""
    text = text_of(command)
    if len(command) != 1 or not command[0].is_string or text[0] not in "'$":
        return ()
    edge = text.index("$", 1) + 1 if text[0] == "$" else 1
    inside = text[edge:-edge] if text[0] == "$" else text[1:-1].replace("''", "'")
    queries = _split(tokenize(inside), ";")
    return queries[0] if len(queries) == 1 and _word(queries[0]) in _QUERY_WORDS else ()


def _read_simple(body: Body, tokens: Tokens) -> Statement | None:
    first, second = _word(tokens), _word(tokens, 1)
    if first == "return" and second == "query":
        query = _constant_query(tokens[3:]) if _word(tokens, 2) == "execute" else tokens[2:]
        return Statement(query, is_result=True) if query else None
    if first == "return":
        value = tokens[1 + (second == "next") :]
        return Statement(_select_fields(value), is_result=True) if value else None
    if first == "perform":
        return Statement(_select(tokens[1:]))
    if first == "call":
        arguments = tokens[next(_outermost(tokens, "("), len(tokens)) + 1 : -1]
        return Statement(_select(arguments)) if arguments else None
    if first in ("raise", "assert", "execute"):
        head, options = _cut(tokens[1:], "using")
        values = {"raise": _cut(head, ",")[1], "assert": head}.get(first, _cut(options, "into")[0])
        return Statement(_select(values)) if values else None
    if first == "open" and _word(query := _cut(tokens, "for")[1]) in _QUERY_WORDS:
        body.cursors[tokens[1].name] = query
        return Statement(query)
    if first == "fetch" and (fetch := _without_into(tokens)).query[-1].name in body.cursors:
        return Statement(body.cursors[fetch.query[-1].name], fetch.into)
    if first in _QUERY_WORDS:
        return _without_into(tokens)
    target, value = _cut(tokens, ":=", "=")
    if value and second in (":=", "=", ".", "["):
        return Statement(_select_fields(value), [_variable(target)])
    return None


def read_plpgsql(source: str) -> Body:
    body, is_declaring = Body(), False
    for tokens in _split(tokenize(source), ";"):
        while tokens:
            first = _word(tokens)
            if first == "#":  # A compiler option.
                tokens = tokens[3:]
            elif first == "<<":
                tokens = _cut(tokens, ">>")[1]
            elif first in ("declare", "begin", "else", "loop", "exception"):
                is_declaring, tokens = first == "declare", tokens[1:]
            elif is_declaring:
                _declare(body, tokens)
                break
            elif first in ("if", "elsif", "elseif", "when", "case", "while"):
                condition, tokens = _cut(tokens[1:], "then", "loop")
                body.statements.append(Statement(_select(_cut(condition, "when")[0])))
            elif first in ("for", "foreach"):
                head, tokens = _cut(tokens[1:], "loop")
                targets, query = _cut(head, "in")
                if _word(query) in _QUERY_WORDS:
                    into = list(map(_variable, _split(targets, ",")))
                    body.statements.append(Statement(query, into))
            else:
                body.statements.extend(filter(None, [_read_simple(body, tokens)]))
                break
    return body


def read_sql(source: str) -> Body:
    """Also reads the server's rendering of a BEGIN ATOMIC or RETURN body."""
    tokens: Tokens = tokenize(source)
    if _word(tokens, 1) == "atomic":
        tokens = tokens[2:-1]
    elif _word(tokens) == "return":
        tokens = _select(tokens[1:])
    queries = _split(tokens, ";")
    return Body(
        [
            Statement(query, is_result=query is queries[-1])
            for query in queries
            if _word(query) in _QUERY_WORDS
        ]
    )


def spreads_a_row(query: Tokens) -> bool:
    """Whether it has a `*` or a TABLE that stands for a list of columns."""

    def is_spread(at: int) -> bool:
        before, after = _word(query, at - 1), _word(query, at + 1)
        if before != ".":
            return before in ("select", "distinct", "all", "returning", ",") or after == "from"
        # A function takes f(row.*) as one argument.
        is_call = at >= 4 and query[at - 4].name and _word(query, at - 4) not in ("values", "row")
        return not (is_call and _word(query, at - 3) == "(" and after == ")")

    return any(t.word == "table" or (t.word == "*" and is_spread(i)) for i, t in enumerate(query))


def whole_rows_of(query: Tokens) -> Tokens:
    """What is named in `SELECT row.*` or `SELECT * FROM table`, with no join; else nothing."""
    words = [token.word for token in query]
    if len(query) == 4 and words[2:] == [".", "*"]:
        return query[1:2]
    items, rest = _cut(query[1:], "from")
    source = _cut(rest, *_CLAUSES_AFTER_A_LIST, "for")[0]
    is_star = [token.word for token in items[-2:]] in (["*"], [".", "*"]) and len(items) <= 3
    if not is_star or any(token.word in (",", "(", "join") for token in source):
        return ()
    return source[: 3 if _word(source, 1) == "." else 1]


def without_fields(query: Tokens, records: Collection[str]) -> list[Token]:
    """The query with NULL, which suits any type, for each field of these variables."""
    kept: list[Token] = []
    for token in query:
        if token.name and _word(kept, len(kept) - 1) == "." and kept[-2:][0].name in records:
            kept[-2:] = tokenize(" NULL")
        else:
            kept.append(token)
    return kept


def inserted_columns(query: Tokens) -> list[list[str]]:
    """The columns that each INSERT fills, in a query that the server has rendered."""
    lists = []
    for at, token in enumerate(query):
        if token.word == "insert":
            rest = query[at:]
            inside = rest[next(_outermost(rest, "("), len(rest)) + 1 :]
            names = inside[: next((i for i, t in enumerate(inside) if t.word == ")"), 0)]
            lists.append([item[0].name for item in _split(names, ",")])
    return lists


def result_columns(query: Tokens) -> list[str]:
    """The last name in each of the columns of such a query."""
    start = next(_outermost(query, "returning"), next(_outermost(query, "select"), len(query)))
    items = query[start + 1 :]
    ends = _outermost(items, *_CLAUSES_AFTER_A_LIST)
    end = next((at for at in ends if _word(items, at - 1) != "distinct"), len(items))
    return [item[-1].name for item in _split(items[:end], ",")]

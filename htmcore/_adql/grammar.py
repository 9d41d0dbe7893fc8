"""ADQL 2.1's syntax, for the lark parser. It has queries alone: nothing in it can write."""

import functools
import re
from typing import NoReturn, TypeAlias

import lark

from htmcore.errors import LimitError, ParseError
from htmcore.formats import line_at

Node: TypeAlias = lark.Tree[lark.Token]

MAX_QUERY_CHARACTERS = 1_000_000

# Conditions and values share one ladder, since a bracket may open either. Chains of one operator
# are flat lists, so that their length costs no recursion.
_GRAMMAR = r"""
start: query ";"?

query: [with_clause] _set_expression [order_by] [offset]
with_clause: "WITH"i with_query ("," with_query)*
with_query: _name [name_list] "AS"i subquery
_set_expression: union
?union: intersection (union_operator intersection)*
?intersection: set_operand (intersect_operator set_operand)*
?set_operand.2: select | subquery
!union_operator: ("UNION"i | "EXCEPT"i) "ALL"i?
!intersect_operator: "INTERSECT"i "ALL"i?
subquery: "(" query ")"
order_by: "ORDER"i "BY"i sort_key ("," sort_key)*
sort_key: expression [direction]
!direction: "ASC"i | "DESC"i
offset: "OFFSET"i NUMBER

select: "SELECT"i [quantifier] [top] select_list from_clause [where] [group_by] [having]
!quantifier: "DISTINCT"i | "ALL"i
top: "TOP"i NUMBER
select_list: select_item ("," select_item)*
select_item: expression [alias]
    | (_name ".")* "*" -> all_columns
from_clause: "FROM"i table ("," table)*
where: "WHERE"i expression
group_by: "GROUP"i "BY"i expression ("," expression)*
having: "HAVING"i expression

?table: table_operand
    | table join_kind table_operand [on | using] -> join
?table_operand: table_name [alias] -> named_table
    | subquery alias -> derived_table
    | "(" table ")" -> table_group
table_name: (_name ".")* _name
!join_kind: ("CROSS"i | "NATURAL"i? ("INNER"i | ("LEFT"i | "RIGHT"i | "FULL"i) "OUTER"i?)?) "JOIN"i
on: "ON"i expression
using: "USING"i name_list
name_list: "(" _name ("," _name)* ")"

?expression: disjunction
?disjunction: conjunction ("OR"i conjunction)*
?conjunction: negation ("AND"i negation)*
?negation: predicate
    | "NOT"i negation -> not_condition
?predicate: value
    | value comparator value -> comparison
    | value [negated] "BETWEEN"i value "AND"i value -> between
    | value [negated] "IN"i subquery -> in_query
    | value [negated] "IN"i "(" expression ("," expression)* ")" -> in_list
    | value [negated] like_operator value -> like
    | value "IS"i [negated] "NULL"i -> is_null
    | "EXISTS"i subquery -> exists
!comparator: "=" | "<>" | "!=" | "<" | "<=" | ">" | ">="
!like_operator: "LIKE"i | "ILIKE"i
negated: "NOT"i

?value: sum
    | sum ("||" sum)+ -> concatenation
?sum: product
    | product (sign product)+ -> arithmetic
?product: factor
    | factor (multiplier factor)+ -> arithmetic
?factor: atom
    | sign factor -> signed
!sign: "+" | "-"
!multiplier: "*" | "/"
?atom: NUMBER -> number
    | STRING+ -> string
    | constant
    | (_name ".")* _name -> column
    | NAME "(" [quantifier] arguments ")" -> call
    | NAME "(" "*" ")" -> count_rows
    | "CAST"i "(" expression "AS"i type_name ")" -> cast
    | "CASE"i [expression] when+ ["ELSE"i expression] "END"i -> case
    | "(" expression ")" -> group
    | atom "[" expression "]" -> element
    | subquery
!constant: "NULL"i | "TRUE"i | "FALSE"i
arguments: (expression ("," expression)*)?
type_name: NAME+ ("(" NUMBER ")")?
when: "WHEN"i expression "THEN"i expression

?alias: "AS"i? _name
_name: NAME | QUOTED_NAME

NAME: /[a-z_][a-z0-9_]*/i
QUOTED_NAME: /"(?:[^"\x00]|"")+"/
STRING: /'(?:[^'\x00]|'')*'/
NUMBER: /(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?(?![a-z0-9_.])/i
%ignore /\s+/
%ignore /--[^\r\n]*/
%ignore /\/\*[\s\S]*?\*\//
"""

_TERMINALS = {
    "$END": "the end of the query",
    "NAME": "a name",
    "QUOTED_NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a string",
}
_MAX_SUGGESTIONS = 8
_NEVER_OPERANDS = ("SELECT", "FROM", "WHERE", "AND", "OR", "AS", "ON", "THEN", "DISTINCT")


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic")


def _take_as_name(error: lark.UnexpectedInput) -> bool:
    """A keyword that makes no sense where it stands may be a column, such as t.end or offset."""
    if not isinstance(error, lark.UnexpectedToken) or "NAME" not in error.expected:
        return False
    word = error.token.upper()
    is_operand = "NUMBER" in error.expected and word not in _NEVER_OPERANDS
    before = error.interactive_parser.parser_state.value_stack[-1:]
    is_announced = any(isinstance(each, str) and each.upper() in (".", "AS") for each in before)
    if not word.isalpha() or not (is_operand or (is_announced and word != "FROM")):
        return False
    error.interactive_parser.feed_token(error.token.update("NAME"))
    return True


def parse(adql: str) -> Node:
    """The tree of one query. An optional part that is absent is a None among the children."""
    if len(adql) > MAX_QUERY_CHARACTERS:
        raise LimitError(f"the query is longer than the limit of {MAX_QUERY_CHARACTERS} characters")
    try:
        query = _parser().parse(adql, on_error=_take_as_name).children[0]
    except lark.UnexpectedCharacters as error:
        found = adql[error.pos_in_stream :][:20].splitlines()[0]
        raise ParseError(
            f"cannot read {found!r} at line {error.line}, column {error.column} of the query"
        ) from None
    except lark.UnexpectedToken as error:
        raise ParseError(_describe(error, adql)) from None
    assert isinstance(query, lark.Tree)
    return query


def _describe(error: lark.UnexpectedToken, adql: str) -> str:
    # After a table, LIMIT passes for its alias, and the fault shows only at the number.
    for found in re.finditer(r"\blimit\s+(\d)", adql, re.IGNORECASE):
        if error.pos_in_stream in (found.start(), found.start(1)):
            return (
                f"ADQL has no LIMIT, at {line_at(adql, found.start())} of the query; use SELECT TOP"
            )
    if error.token.type == "$END":
        message = "the query ends too soon"
    else:
        place = f"line {error.line}, column {error.column}"
        message = f"unexpected {str(error.token)[:40]!r} at {place} of the query"
    choices = {
        _TERMINALS.get(name) or _parser().get_terminal(name).pattern.value
        for name in error.accepts or error.expected
    }
    if 0 < len(choices) <= _MAX_SUGGESTIONS:
        message += "; expected " + " or ".join(sorted(choices))
    return message


def refuse(node: Node, message: str) -> NoReturn:
    """At the node's first name or constant. Keeping each node's own place slows parsing by half."""
    first = next(node.scan_values(lambda value: isinstance(value, lark.Token)))
    raise ParseError(f"{message}, at line {first.line}, column {first.column} of the query")


def words(node: Node | None) -> str:
    """The keywords or operator that a node holds, as SQL."""
    return "" if node is None else " ".join(str(word).upper() for word in node.children)

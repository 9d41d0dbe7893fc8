"""Writes the SQL, command-line and Python references in docs/ from the code."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

import htmcore
from htmcore.catalog.connection import Connection
from htmcore.cli.main import app
from tools.postgres import ScratchCluster

ROOT = Path(__file__).resolve().parent.parent
_NOTICE = "<!-- Written by `make docs` from {}. Edit those. -->"


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _page(title: str, source: str, blocks: Iterator[str]) -> str:
    return "\n\n".join([f"# {title}", _NOTICE.format(source), *filter(None, blocks)]) + "\n"


_TOPICS = {
    1: "The type",
    2: "Ids and trixels",
    3: "Regions",
    4: "Covers",
    5: "Searching",
    6: "Stored footprints",
    7: "Formats",
    8: "Projections",
}

_MEMBERS = """
SELECT e.extname, o.type, o.schema, coalesce(p.proname, o.name, ''), o.identity,
    obj_description(objid, classid::regclass::name),
    pg_get_function_arguments(p.oid), pg_get_function_result(p.oid),
    (SELECT ARRAY[format_type(oprleft, NULL), oprname, format_type(oprright, NULL),
                  format_type(oprresult, NULL)]
        FROM pg_operator WHERE tableoid = classid AND oid = objid),
    p.prorettype = ANY(hidden) OR p.proargtypes::oid[] && hidden
FROM pg_depend d
JOIN pg_extension e ON e.oid = refobjid AND deptype = 'e' AND e.extname LIKE 'htm%'
CROSS JOIN LATERAL pg_identify_object(classid, objid, 0) o
CROSS JOIN (SELECT '{internal,cstring}'::regtype[]::oid[]) AS types (hidden)
LEFT JOIN pg_proc p ON p.tableoid = classid AND p.oid = objid
ORDER BY objid  -- the order of the scripts
"""


def _find_in_scripts(scripts: dict[Path, str], name: str) -> tuple[str, str] | None:
    """The topic under which a name is created, and its spelling there."""
    for path, text in scripts.items():
        if found := re.search(rf"^CREATE [A-Z ]+ ((?i:{re.escape(name)}))[ (\n;]", text, re.M):
            return _TOPICS[int(path.name[0])], found[1]
    return None


def _sql_blocks(conn: Connection) -> Iterator[str]:
    yield (
        "`CREATE EXTENSION htm` makes all of these but the last two sections. Names that start with"
        " `htm_` take degrees. Names that start with `f` are [SkyServer's](skyserver.md), with its"
        " units; `htm_skyserver` repeats them as `dbo.fName`, and the Spherical library's also as"
        " `sph.fName` and `dbo.fSphName`."
    )
    scripts = {path: path.read_text() for path in sorted(ROOT.glob("sql/htm/*.sql"))}
    sections: dict[str, list[str]] = {topic: [] for topic in _TOPICS.values()}
    for row in conn.execute(_MEMBERS):
        extension, kind, schema, name, identity, comment, arguments, result, operator, hidden = row
        if hidden or name.startswith("_") or comment is None:
            continue
        if extension != "htm":
            if arguments is None or schema != "public":
                continue
            topic = f"In {extension}"
        elif found := _find_in_scripts(scripts, operator[1] if operator else name):
            topic, name = found
        else:
            topic = _TOPICS[1]
        if operator:
            title = "{} {} {} → {}".format(*operator)
        elif arguments is not None:
            title = f"{'aggregate ' * (kind == 'aggregate')}{name}({arguments}) → {result}"
        else:
            title = f"{kind} {identity.replace('public.', '').replace('pg_catalog.', '')}"
        title = title.replace("double precision", "float8").replace('"', "")
        title = re.sub(r"::\w+(\[\])?", "", title)
        sections.setdefault(topic, []).append(f"- `{title}`\\\n  {_prose(comment)}")
    for topic, entries in sections.items():
        yield f"## {topic}"
        yield "\n".join(entries)


def _prose(text: str) -> str:
    """Plain text on one line, with nothing that Markdown would take for markup."""
    return re.sub(r"([<*])(?=\S)", r"\\\1", " ".join(text.split()))


def _command_blocks(name: str, command: Any) -> Iterator[str]:
    rows, usage = [], [name]
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            title = (parameter.metavar or parameter.name).upper().strip("[].")
            title += "..." * (parameter.nargs < 0)
            usage.append(title if parameter.required else f"[{title}]")
        else:
            title = ", ".join(parameter.opts + parameter.secondary_opts)
            title += "" if parameter.is_flag else f" {parameter.metavar or 'VALUE'}"
        default = getattr(parameter.default, "value", parameter.default)
        shown = "" if default is None or default is False else f"`{default}`"
        required = "required" if parameter.required else shown
        rows.append([f"`{title}`", _prose(parameter.help or ""), required])
    if " " in name:
        yield f"## {name}"
    yield f"`{' '.join(usage)}`" if len(usage) > 1 else ""
    yield inspect.cleandoc(command.help or "").replace("\b\n", "")
    yield _table(["Argument", "Meaning", "Default"], rows) if rows else ""
    for child_name, child in getattr(command, "commands", {}).items():
        yield from _command_blocks(f"{name} {child_name}", child)


def _public_modules() -> Iterator[str]:
    package = Path(htmcore.__file__).parent
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(package.parent).with_suffix("").parts
        parts = parts[:-1] if path.stem == "__init__" else parts
        if "cli" not in parts and not any(part.startswith("_") for part in parts):
            yield ".".join(parts)


def _signature(node: ast.FunctionDef, owner: str = "") -> str:
    decorators = {ast.unparse(decorator).rpartition(".")[2] for decorator in node.decorator_list}
    result = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    if decorators & {"property", "cached_property"}:
        return node.name + result.replace(" ->", ":")
    arguments = re.sub(r"^(self|cls)(, |$)", "", ast.unparse(node.args))
    arguments = re.sub(r"(?<=\S)=(?=\S)", " = ", arguments)
    if node.name == "__init__":
        return f"{owner}({arguments})"
    prefix = f"{owner}." if decorators & {"classmethod", "staticmethod"} else ""
    return f"{prefix}{node.name}({arguments}){result}"


def _entry(title: str, node: ast.FunctionDef) -> str:
    return f"- `{title}`" + textwrap.indent(f"\n\n{ast.get_docstring(node) or ''}", "  ").rstrip()


def _object_blocks(name: str, value: object) -> Iterator[str]:
    """Signatures come from the source, so that they read the same under every library version."""
    if not (inspect.isclass(value) or inspect.isfunction(value)):
        return
    if not value.__module__.startswith("htmcore"):
        return
    node = ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]
    yield f"### {name}"
    if isinstance(node, ast.FunctionDef):
        yield f"`{_signature(node)}`"
        yield ast.get_docstring(node) or ""
    elif isinstance(node, ast.ClassDef):
        yield ast.get_docstring(node) or ""
        entries = []
        for member in node.body:
            if isinstance(member, ast.AnnAssign) and not ast.unparse(member).startswith("_"):
                entries.append(f"- `{ast.unparse(member)}`")
            elif isinstance(member, ast.FunctionDef) and _is_documented(member):
                entries.append(_entry(_signature(member, name), member))
        yield "\n".join(entries)


def _is_documented(method: ast.FunctionDef) -> bool:
    if "overload" in map(ast.unparse, method.decorator_list):
        return False
    if isinstance(method.body[0], ast.Raise):  # a constructor that only points to class methods
        return False
    is_special = method.name.startswith("__") and ast.get_docstring(method) is not None
    return is_special or method.name == "__init__" or not method.name.startswith("_")


def _python_blocks() -> Iterator[str]:
    yield "Whatever is not on this page is private."
    described: list[object] = []
    for name in sorted(_public_modules()):
        module = importlib.import_module(name)
        yield f"## {name}"
        yield inspect.getdoc(module) or ""
        others = []
        for member in module.__all__:
            value = getattr(module, member)
            is_new = not any(value is seen for seen in described)
            if blocks := list(_object_blocks(member, value) if is_new else ()):
                described.append(value)
                yield from blocks
            else:
                others.append(f"`{member}`")
        yield f"`{name}` also has {', '.join(others)}." if others else ""


def sql_page(conn: Connection) -> str:
    """The connection's database must have both extensions in the schema public."""
    return _page("SQL reference", "the comments in sql/", _sql_blocks(conn))


def command_page() -> str:
    blocks = _command_blocks("htmcore", typer.main.get_command(app))
    return _page("Command reference", "the help texts in htmcore/cli/", blocks)


def python_page() -> str:
    return _page("Python reference", "the docstrings in htmcore/", _python_blocks())


if __name__ == "__main__":
    with ScratchCluster() as cluster, cluster.connect() as connection:
        connection.execute("CREATE EXTENSION htm_skyserver CASCADE; CREATE EXTENSION htm_q3c")
        (ROOT / "docs" / "sql-reference.md").write_text(sql_page(connection))
    (ROOT / "docs" / "cli-reference.md").write_text(command_page())
    (ROOT / "docs" / "python-reference.md").write_text(python_page())

"""What programs can rely on in the htmcore that is imported, found by inspecting it.

The surface is a set of facts, such as ("htmcore.htm_id", "takes level at 2"). A later release may
add facts but lose none. The one kind that it may not add to an old name is "needs …".
"""

import dataclasses
import enum
import importlib
import inspect
import typing
from collections.abc import Mapping
from pathlib import Path

import typer.main

import htmcore
from htmcore.cli.main import app, main
from htmcore.service import create_app

# Attributes that Python itself puts in a class, and that are no protocol of ours.
_MACHINERY = {"__init__", "__new__", "__post_init__", "__getattr__", "__del__", "__repr__"}


def breaks(old, new):
    """The facts by which a program written for `old` could fail on `new`."""
    names = {name for name, _ in old}
    lost = [f"{name} no longer {fact}" for name, fact in old - new if not fact.startswith("needs")]
    demanded = [
        f"{name} now {fact}"
        for name, fact in new - old
        if name in names and fact.startswith("needs")
    ]
    return sorted(lost + demanded)


def _shown(value):
    value = getattr(value, "value", value)  # an enum's member
    return getattr(value, "__name__", None) or repr(value)


def signature_facts(name, function):
    yield name, "is callable"
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception, which takes what its built-in base does
        return
    for place, each in enumerate(each for each in parameters if each.name != "self"):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield name, f"takes {each.kind.description} arguments"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield name, f"takes {each.name} at {place}"
        if each.kind != each.POSITIONAL_ONLY:
            yield name, f"takes {each.name} by name"
        if each.default is each.empty:
            yield name, f"needs {each.name}"
        else:
            yield name, f"has {each.name}={_shown(each.default)}"


def _class_facts(name, cls):
    yield from signature_facts(name, cls)
    ours = [base for base in cls.__mro__ if base.__module__.startswith("htmcore")]
    for base in cls.__mro__:
        if issubclass(base, BaseException):
            yield name, f"is caught as {base.__name__}"
    fields = {field for base in ours for field in inspect.get_annotations(base)}
    for member in fields | {member for base in ours for member in vars(base)}:
        value = None if member in fields else getattr(cls, member)
        if not member.startswith("_"):
            if callable(value):
                yield from signature_facts(f"{name}.{member}", value)
            else:
                yield f"{name}.{member}", "is an attribute"
        elif member.endswith("__") and member not in _MACHINERY and inspect.isfunction(value):
            yield name, f"supports {member}"


def _python_facts():
    package = Path(htmcore.__file__).parent
    yield from signature_facts("htmcore.cli.main.main", main)
    for path in package.rglob("*.py"):
        parts = path.relative_to(package.parent).with_suffix("").parts
        parts = parts[:-1] if path.stem == "__init__" else parts
        if "cli" in parts or any(part.startswith("_") for part in parts):
            continue
        module = importlib.import_module(".".join(parts))
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name, "exists"
            if inspect.isclass(value):
                yield from _class_facts(name, value)
            elif inspect.isfunction(value):
                yield from signature_facts(name, value)
            elif isinstance(value, int | float | str):
                yield name, f"is {value!r}"
            elif isinstance(value, Mapping):
                for key, item in value.items():
                    yield name, f"holds {key!r}"
                    if dataclasses.is_dataclass(item):
                        for field in dataclasses.fields(item):
                            if not callable(getattr(item, field.name)):
                                yield name, f"has [{key!r}].{field.name}"


def _choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return typing.get_args(hint)
    if isinstance(hint, enum.EnumType):
        return list(hint)
    return [choice for part in typing.get_args(hint) for choice in _choices(part)]


def _command_facts(name, command):
    yield name, "exists"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    hints = typing.get_type_hints(command.callback) if command.params else {}
    for each in command.params:
        if each in arguments:
            spellings = [f"argument {arguments.index(each)}"]
        else:
            spellings = each.opts + each.secondary_opts
        for spelling in spellings:
            is_flag = getattr(each, "is_flag", False)
            yield name, f"takes {spelling} {'alone' if is_flag else 'with a value'}"
            if each.multiple or each.nargs < 0:
                yield name, f"takes {spelling} many times"
            for choice in _choices(hints[each.name]):
                yield name, f"takes {spelling} {_shown(choice)}"
            if not each.required:
                yield name, f"has {spelling}={_shown(each.default)}"
        if each.required:
            yield name, f"needs {spellings[0]}"
    for child_name, child in getattr(command, "commands", {}).items():
        yield from _command_facts(f"{name} {child_name}", child)


def _value_facts(name, label, schema):
    yield name, f"has {label}"
    if "default" in schema:
        yield name, f"has {label}={schema['default']!r}"
    for choice in schema.get("enum", ()):
        yield name, f"allows {label}={choice!r}"


def _route_facts(dsn):
    service = create_app(dsn)
    for route in service.routes:  # with the mounts and pages that OpenAPI leaves out
        if path := getattr(route, "path", None):
            yield path, "is served"
    described = service.openapi()
    for path, operations in described["paths"].items():
        for method, operation in operations.items():
            name = f"{method.upper()} {path}"
            yield name, "is served"
            for each in operation.get("parameters", ()):
                yield from _value_facts(name, each["name"], each.get("schema", {}))
                if each.get("required"):
                    yield name, f"needs {each['name']}"
    for model, schema in described["components"]["schemas"].items():
        for field, definition in schema.get("properties", {}).items():
            yield from _value_facts(f"JSON {model}", field, definition)


def of_the_package(dsn):
    """The facts of Python, the command and the service, which needs a database to start."""
    command = typer.main.get_command(app)
    return {*_python_facts(), *_command_facts("htmcore", command), *_route_facts(dsn)}


_MEMBERS = """
SELECT pg_describe_object(classid, objid, 0), pg_get_function_result(p.oid), p.proargnames,
    ARRAY(SELECT pg_get_function_arg_default(p.oid, i) FROM generate_series(1, p.pronargs) i)
FROM pg_depend LEFT JOIN pg_proc p ON p.tableoid = classid AND p.oid = objid
WHERE deptype = 'e' AND refobjid IN (SELECT oid FROM pg_extension WHERE extname LIKE 'htm%')
"""


def of_the_extensions(conn):
    """The facts of SQL: each function, type, operator, cast and setting."""
    facts = set()
    for name, result, arguments, defaults in conn.execute(_MEMBERS):
        facts |= {(name, "exists"), (name, f"returns {result}")}
        facts |= {(name, f"has {each} at {i}") for i, each in enumerate(arguments or ()) if each}
        facts |= {
            (name, f"has {each} at {i} by default") for i, each in enumerate(defaults) if each
        }
    conn.execute("LOAD 'htm'")
    settings = conn.execute("SELECT name, boot_val FROM pg_settings WHERE name LIKE 'htm.%'")
    return facts | {(name, f"is {value} by default") for name, value in settings}

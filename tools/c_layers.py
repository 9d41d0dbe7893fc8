"""Checks that no C file uses a layer above its own, and that no modules use each other in a cycle.

A module is x.c with x.h. It uses another when it includes its header or names one of its functions.
"""

import graphlib
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CORE = "htmcore/native"
EXTENSION = "extension"

# Each layer may use itself, the layers listed for it, and whatever those may use.
_CORE_LAYERS = {
    "base": [],
    "mesh": ["base"],
    "region/primitives": ["base"],
    "region/convexes": ["region/primitives"],
    "region/algebra": ["region/convexes"],
    "region/shapes": ["region/algebra"],
    "region/derived": ["region/shapes"],
    "cover": ["mesh", "region/derived"],
    "healpix": ["cover"],
    "search": ["mesh", "region/derived"],
    "codec": ["mesh", "region/derived"],
    "projection": ["mesh", "region/derived"],
    "match": ["cover", "healpix", "search", "codec", "projection"],
    ".": ["match"],
}
_EXTENSION_LAYERS = {
    "common": [],
    "search": ["common"],
    "access": ["search"],
    "executor": ["access"],
    "planner": ["executor", "index"],
    "index": ["common"],
    "functions": ["common"],
    "maintenance": ["access"],
    "compat": ["search"],
    "fallback": [],
    ".": ["planner", "functions", "maintenance", "compat"],
}
LAYERS = {CORE: _CORE_LAYERS, EXTENSION: _EXTENSION_LAYERS}

# cffi cannot read inline code, so these modules keep theirs in a second header.
_INLINE_HEADERS = {
    "base/runtime.h": "context",
    "base/vec.h": "position",
    "mesh/split.h": "trixel",
    "region/primitives/cap_inline.h": "cap",
}

# All that the core may take from outside itself.
_SYSTEM_HEADERS = re.compile(
    r"(assert|ctype|errno|float|inttypes|limits|locale|math|std[a-z]+|string|time|sys/mman|\w*intrin|arm_neon)\.h"
)

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_STRING = re.compile(r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])'""")
_INCLUDE = re.compile(r'^\s*#\s*include\s*[<"](.+?)[>"]', re.MULTILINE)
_NAME = re.compile(r"\b(?:pg)?htm_\w+")
_DEFINITION = re.compile(r"^(?!static)\w[\w \n*]*?\b((?:pg)?htm_\w+)\([^;{]*\)\n\{", re.MULTILINE)

Use = tuple[Path, Path, str]  # a file, the file that it uses, and how


def _tree_and_layer(path: Path) -> tuple[str, str]:
    tree = CORE if path.is_relative_to(CORE) else EXTENSION
    return tree, path.parent.relative_to(tree).as_posix()


def _module(path: Path) -> Path:
    return path.with_name(_INLINE_HEADERS.get(path.as_posix().removeprefix(f"{CORE}/"), path.stem))


def _below(tree: str, layer: str) -> set[str]:
    return {layer}.union(*(_below(tree, lower) for lower in LAYERS[tree].get(layer, [])))


def _read_sources(root: Path) -> dict[Path, str]:
    paths = (path for tree in LAYERS for path in sorted((root / tree).rglob("*.[ch]")))
    return {
        path.relative_to(root): _COMMENT.sub("", path.read_text(encoding="utf-8"))
        for path in paths
        if not path.is_relative_to(root / EXTENSION / "build")
    }


def _resolve(path: Path, header: str, sources: dict[Path, str]) -> Path | None:
    folders = [path.parent, Path(_tree_and_layer(path)[0]), Path(CORE)]
    return next((folder / header for folder in folders if folder / header in sources), None)


def _uses(sources: dict[Path, str]) -> Iterator[Use]:
    definers = {name: path for path, text in sources.items() for name in _DEFINITION.findall(text)}
    for path, text in sources.items():
        for header in _INCLUDE.findall(text):
            if used := _resolve(path, header, sources):
                yield path, used, f"includes {header}"
        code = _STRING.sub("", text)
        if path.suffix == ".h":  # A prototype is no use; an inline function's body is.
            code = "".join(re.findall(r"^\{.*?^\}", code, re.MULTILINE | re.DOTALL))
        for name in sorted(set(_NAME.findall(code)) & definers.keys()):
            yield path, definers[name], f"calls {name}"


def _misplaced(sources: dict[Path, str]) -> Iterator[str]:
    for path, text in sources.items():
        tree, layer = _tree_and_layer(path)
        if layer not in LAYERS[tree]:
            yield f"{path} is in no layer"
        for header in _INCLUDE.findall(text) if tree == CORE else []:
            if not _resolve(path, header, sources) and not _SYSTEM_HEADERS.fullmatch(header):
                yield f"{path} includes {header}, which is neither the core's nor standard C"


def _upward(uses: list[Use]) -> Iterator[str]:
    for path, used, how in uses:
        (tree, layer), (used_tree, used_layer) = _tree_and_layer(path), _tree_and_layer(used)
        if not (used_layer in _below(tree, layer) if tree == used_tree else used_tree == CORE):
            yield f"{path} {how}, but {layer} does not stand on {used_layer}"


def _cycles(uses: list[Use]) -> Iterator[str]:
    graph: dict[Path, dict[Path, str]] = {}
    for path, used, how in uses:
        if _module(path) != _module(used):
            graph.setdefault(_module(path), {})[_module(used)] = f"{path} {how}"
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            ring = error.args[1][::-1]
            steps = [graph[user].pop(used) for user, used in itertools.pairwise(ring)]
            yield "a cycle: " + "; ".join(steps)
        else:
            return


def faults(root: Path) -> list[str]:
    sources = _read_sources(root)
    uses = list(_uses(sources))
    return [*_misplaced(sources), *_upward(uses), *_cycles(uses)]


if __name__ == "__main__":
    sys.exit("\n".join(faults(ROOT)) or None)

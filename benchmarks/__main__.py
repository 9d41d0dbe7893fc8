"""Runs benchmarks, and prints their results as one Markdown table."""

import argparse
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack

import benchmarks
from benchmarks._database import FOLDER, remove_cluster
from benchmarks._harness import Bench, Row, print_table


def main() -> int:
    modules = pkgutil.iter_modules(benchmarks.__path__)
    known = [module.name for module in modules if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small inputs and few repeats")
    parser.add_argument("--clean", action="store_true", help=f"only remove the tables in {FOLDER}")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    if options.clean:
        remove_cluster()
        return 0

    failed = []

    def rows(bench: Bench) -> Iterator[Row]:
        for name in options.names or known:
            try:
                yield from importlib.import_module(f"benchmarks.{name}").run(bench)
            except Exception:  # the other benchmarks are still worth their minutes
                traceback.print_exc()
                failed.append(name)

    with ExitStack() as resources:
        print_table(rows(Bench(options.quick, resources)))
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

"""Builds and runs the libFuzzer targets of tests/native/fuzz, under ASan and UBSan."""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from htmcore import HtmError, Region
from htmcore.server._compile import Builder

ROOT = Path(__file__).resolve().parent.parent
SOURCES = ROOT / "tests" / "native" / "fuzz"
WORK = ROOT / "build" / "fuzz"
TARGETS = sorted(path.stem for path in (SOURCES / "targets").glob("*.c"))

_SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_LIMITS = ["-timeout=20", "-rss_limit_mb=2048", "-max_len=1024"]


def build(target: str) -> Path:
    builder = Builder(ROOT, ROOT / "htmcore" / "native", WORK, compiler="clang")
    sources = [SOURCES / "targets" / f"{target}.c", *SOURCES.glob("*.c")]
    sources += builder.native.rglob("*.c")
    flags = [*_SANITIZERS, "-fsanitize=fuzzer-no-link", "-O1", "-Itests/native/fuzz"]
    flags += ["-Wno-bitwise-instead-of-logical"]  # the core avoids branches on purpose
    objects = builder.compile(sources, "objects", flags)
    program = WORK / target
    command = ["clang", *_SANITIZERS, "-fsanitize=fuzzer", "-o", str(program), *map(str, objects)]
    subprocess.run(command, check=True)
    return program


def seeds(target: str) -> list[bytes]:
    """A corpus file has an input to a line, with Python's escapes. Lines from # on are notes."""
    lines = (SOURCES / "corpus" / f"{target}.txt").read_bytes().splitlines()
    inputs = [line.decode("unicode_escape") for line in lines if not line.startswith(b"#")]
    if target != "binary":
        return [text.encode("latin-1") for text in inputs]
    return [text.encode("latin-1") for text in inputs] + _stored_regions()


def _stored_regions() -> list[bytes]:
    stored = []
    for text in seeds("region_string"):
        try:
            stored.append(Region.parse(text.decode("latin-1")).to_bytes())
        except HtmError:
            continue
    return stored


def write_seeds(target: str, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = {folder / f"seed-{number}": seed for number, seed in enumerate(seeds(target))}
    for path, seed in paths.items():
        path.write_bytes(seed)
    return list(paths)


def replay(target: str, folder: Path) -> subprocess.CompletedProcess[str]:
    """Runs the corpus, refusing allocations and polls in turn."""
    return subprocess.run(
        [build(target), f"-artifact_prefix={folder}/", *write_seeds(target, folder)],
        env={**os.environ, "FUZZ_EVERY_FAILURE": "1"},
        capture_output=True,
        text=True,
        errors="replace",
    )


def fuzz(target: str, seconds: int) -> int:
    """Fuzzes onward from what earlier runs found, and prints a failing input as a corpus line."""
    corpus, finding = WORK / "corpus" / target, WORK / f"{target}.finding"
    write_seeds(target, corpus)
    finding.unlink(missing_ok=True)
    words = WORK / f"{target}.words"
    keywords = set(re.findall(rb"[A-Za-z][A-Za-z0-9_]{2,}", b" ".join(seeds(target))))
    words.write_bytes(b"".join(b'" %s "\n' % word for word in sorted(keywords | {b"1e-14"})))
    options = [f"-max_total_time={seconds}", f"-dict={words}", f"-exact_artifact_path={finding}"]
    options += ["-verbosity=0", "-print_funcs=0", "-print_final_stats=1"]
    status = subprocess.run([build(target), *_LIMITS, *options, corpus]).returncode
    if finding.exists():
        print(f"To repeat it: {WORK / target} {finding}")
        print(f"Once it is mended, add this line to tests/native/fuzz/corpus/{target}.txt:")
        print(finding.read_bytes().decode("latin-1").encode("unicode_escape").decode())
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tools.fuzz", description=__doc__)
    parser.add_argument("target", choices=[*TARGETS, "all"])
    parser.add_argument("seconds", type=int, help="for each target")
    arguments = parser.parse_args()
    chosen = TARGETS if arguments.target == "all" else [arguments.target]
    sys.exit(any([fuzz(target, arguments.seconds) for target in chosen]))  # noqa: C419 (run all)

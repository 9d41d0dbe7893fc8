"""Builds the extension for a user's own server, and puts it there."""

import os
import re
import tempfile
from pathlib import Path

from htmcore.errors import ServerError
from htmcore.server._compile import Builder, BuildError, pg_config_value
from htmcore.server._installation import PACKAGE, mirror

SUPPORTED_MAJORS = range(14, 19)


def install_extensions(
    pg_config: Path, destdir: Path | None = None, work: Path | None = None
) -> list[Path]:
    """Installs into the server's folders, or their likes under `destdir`, and lists the files.

    Objects kept in `work` make the next build incremental.
    """
    try:
        version = pg_config_value(pg_config, "version")
        if int(re.findall(r"\d+", version + " 0")[0]) not in SUPPORTED_MAJORS:
            first, *_, last = SUPPORTED_MAJORS
            raise ServerError(f"{version} is not supported: htm needs PostgreSQL {first} to {last}")
        folders = {
            "lib": Path(pg_config_value(pg_config, "pkglibdir")),
            "share/extension": Path(pg_config_value(pg_config, "sharedir")) / "extension",
        }
        if destdir is not None:
            folders = {name: destdir / path.relative_to("/") for name, path in folders.items()}
        for folder in folders.values():
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise ServerError(f"cannot write to {folder}: run this as its owner, or with sudo")

        with tempfile.TemporaryDirectory(prefix="htmcore-build-") as scratch:
            built = Path(scratch)
            Builder(_sources(), PACKAGE / "native", work or built).extension(pg_config, built)
            installed = []
            for name, folder in folders.items():
                for file in sorted((built / name).iterdir()):
                    mirror(file, folder / file.name)
                    installed.append(folder / file.name)
            return installed
    except BuildError as error:
        raise ServerError(str(error)) from None


def _sources() -> Path:
    """The folder that holds extension/ and sql/: a wheel's copy, or the checkout."""
    packaged = PACKAGE / "_postgres" / "source"
    return packaged if packaged.exists() else PACKAGE.parent

"""The regions that pages have sent, so that a large file is sent and read once.

They are files, which every worker can read. A key is the hash of the request that made the region,
so only its sender knows it, and sending that request again restores a region that was dropped.
"""

import contextlib
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from htmcore.errors import LimitError
from htmcore.region import Region
from htmcore.service._workers import RefusalError

_MAX_FILES = 2000


@dataclass(frozen=True)
class KeptRegions:
    folder: Path
    max_bytes: int = 512 << 20

    def get(self, key: str) -> Region:
        try:
            os.utime(self.folder / key)
            return Region.from_bytes((self.folder / key).read_bytes())
        except FileNotFoundError:
            raise RefusalError(410, f"the service no longer has the region {key}") from None

    def put(self, request: bytes, region: Region) -> str:
        key, data = hashlib.sha256(request).hexdigest()[:32], region.to_bytes()
        if len(data) > self.max_bytes:
            raise LimitError(f"the region takes more than the limit of {self.max_bytes >> 20} MB")
        self.folder.mkdir(mode=0o700, exist_ok=True)
        self._make_room(len(data))
        draft = self.folder / f"{key}.{os.getpid()}"
        draft.write_bytes(data)
        draft.replace(self.folder / key)
        return key

    def _make_room(self, size: int) -> None:
        """Drops those that have gone unused for longest. Other workers may be doing so too."""
        files = []
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):
                files.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
        for count, (_, file_size, path) in enumerate(sorted(files, reverse=True), 1):
            size += file_size
            if size > self.max_bytes or count >= _MAX_FILES:
                path.unlink(missing_ok=True)

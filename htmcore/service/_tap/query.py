"""Running one query, from its parameters to the last byte of its result.

It runs in a thread, in one transaction that is rolled back. That transaction takes the operator's
role first. It can write only while uploads are stored, before any of the client's ADQL is sent.
"""

import contextlib
import math
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import BinaryIO, cast

import psycopg
import pyarrow as pa

from htmcore._adql import parse, quote, translate_for_service
from htmcore._db import Connection, require_extension, stream_bounded
from htmcore.service._database import Database, Pool
from htmcore.service._tap import published
from htmcore.service._tap.options import TapOptions
from htmcore.service._tap.parameters import QueryRequest
from htmcore.service._tap.quota import Quota
from htmcore.service._tap.refusal import TapError, explained
from htmcore.service._tap.results import write_result
from htmcore.service._tap.uploads import UploadHosts, store_upload

_CANCEL_SECONDS = 2
_CANCEL_PAUSE_SECONDS = 0.1


class Archive:
    """What all queries share. The tables and the role are checked at once."""

    def __init__(
        self, database: Database, options: TapOptions, default_rows: int, max_upload_bytes: int
    ) -> None:
        self.database, self.options, self.max_upload_bytes = database, options, max_upload_bytes
        self.default_rows = min(default_rows, options.max_rows)
        self.upload_hosts = UploadHosts(options.upload_hosts)
        self.quota = Quota(options.job_quota_bytes)
        self.job_connections = math.ceil(options.connections / 2)
        self.pool = Pool(database, options.connections + self.job_connections + 1)
        with database.connect() as conn:
            require_extension(conn, "0.2.0", "TAP")
            selection = published.select(conn, options.publish)
            conn.execute(self._begin(options.sync_seconds, may_write=False).encode())
            self.publisher = published.Publisher(conn, selection)
            info = conn.info
            self.identity = repr((info.host, info.port, info.dbname, options.role, selection))

    def _begin(self, seconds: float, *, may_write: bool) -> str:
        role = self.options.role
        return (
            f"BEGIN READ {'WRITE' if may_write else 'ONLY'};"
            + ("" if role is None else f"SET LOCAL ROLE {quote(role)};")
            + f"SET LOCAL statement_timeout = {min(math.ceil(1000 * seconds), 2**31 - 1)};"
            # Some numbers pass through text, and DALI's times are in UTC.
            + "SET LOCAL extra_float_digits = 1; SET LOCAL TimeZone = 'UTC'"
        )

    def transaction(
        self, seconds: float, *, may_write: bool = False
    ) -> AbstractContextManager[Connection]:
        return self.pool.transaction(self._begin(seconds, may_write=may_write))

    def publication(self) -> published.Publication:
        """While the database is down, the last that was seen."""
        if self.publisher.is_stale:
            with contextlib.suppress(psycopg.Error), self.transaction(5) as conn:
                return self.publisher.current(conn)
        return self.publisher.latest


def out_of_time(seconds: float) -> TapError:
    return TapError(f"the query took more than the limit of {seconds:g} seconds")


class Query:
    """`run` blocks, and any other thread may `stop` it."""

    def __init__(
        self, archive: Archive, request: QueryRequest, files: Mapping[str, BinaryIO], seconds: float
    ) -> None:
        self.has_overflowed = False
        self._archive, self._request, self._files = archive, request, files
        self._seconds = seconds
        self._failure: TapError | None = None
        self._conn: Connection | None = None
        self._conn_lock = threading.Lock()
        self._was_stopped = False
        self._spooled_bytes = 0
        limit = archive.options.max_rows
        if request.maxrec is not None:
            limit = min(limit, request.maxrec)
        elif request.format.name == "votable":
            limit = archive.default_rows
        self._max_rows = limit

    def run(self, sink: BinaryIO) -> None:
        """Raises only TapError."""
        try:
            with ExitStack() as stack:
                self._run(sink, stack)
        except Exception as error:
            raise self._explained(error) from None
        finally:
            self._archive.quota.count(-self._spooled_bytes)

    def stop(self, reason: TapError) -> None:
        """Returns at once. `run` then raises the reason, unless it has just ended."""
        if self._failure is None:
            self._failure, self._was_stopped = reason, True
            threading.Thread(target=self._cancel, daemon=True).start()

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _cancel(self) -> None:
        """The server ignores a request that comes between statements, so it is repeated."""
        while True:
            with self._conn_lock:
                if self._conn is None:
                    return
                with contextlib.suppress(psycopg.Error):
                    self._conn.cancel_safe(timeout=_CANCEL_SECONDS)
            time.sleep(_CANCEL_PAUSE_SECONDS)

    @contextmanager
    def _cancellable(self, conn: Connection) -> Iterator[None]:
        with self._conn_lock:
            self._conn = conn
        try:
            self.check()
            yield
        finally:
            with self._conn_lock:
                self._conn = None
            if self._was_stopped:
                conn.close()  # A late request to cancel must not hit another client's query.

    def _explained(self, error: Exception) -> TapError:
        if self._failure is None:
            is_late = isinstance(error, psycopg.errors.QueryCanceled) and "timeout" in str(error)
            self._failure = out_of_time(self._seconds) if is_late else explained(error)
        return self._failure

    def _run(self, sink: BinaryIO, stack: ExitStack) -> None:
        archive, request = self._archive, self._request
        self.check()
        tree = parse(request.adql)
        files = {name: self._file(name, place, stack) for name, place in request.uploads.items()}
        conn = stack.enter_context(archive.transaction(self._seconds, may_write=bool(files)))
        stack.enter_context(self._cancellable(conn))
        uploads = [
            store_upload(conn, name, number, file, self.check)
            for number, (name, file) in enumerate(files.items())
        ]
        if uploads:
            conn.execute("SET TRANSACTION READ ONLY")
        publication = archive.publisher.current(conn)
        sql, columns = translate_for_service(
            tree, lambda path: publication.table_list.find(path, uploads), publication.extension
        )
        limit = self._max_rows and self._max_rows + 1
        rows = stream_bounded(conn, sql, limit, trusts_tables=not uploads)
        stack.callback(rows.close)
        names = rows.schema.names  # The server cuts long ones short.
        if len(names) != len(columns) or not all(
            column.name == name or (len(name.encode()) > 59 and column.name.startswith(name))
            for column, name in zip(columns, names, strict=True)
        ):
            raise TapError("a table has just changed: try again", 503)
        self.has_overflowed = self._max_rows == 0
        write_result(
            columns,
            rows.schema,
            self._limited(rows.batches),
            sink,
            request.format,
            lambda: self.has_overflowed,
            lambda error: self._explained(error).message,
        )

    def _limited(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        room, format = self._max_rows, self._request.format.name
        for batch in batches:
            self.check()
            if len(batch) > room:
                self.has_overflowed, batch = True, batch.slice(0, room)
                if format != "votable" and self._request.maxrec != self._max_rows:
                    raise TapError(
                        f"the result has more than the limit of {self._max_rows:,} rows, and"
                        f" {format} cannot say that it was cut: ask for fewer with TOP or MAXREC"
                    )
            room -= len(batch)
            if format == "fits":  # Its writer keeps the rows in a file until the last has come.
                self._spool(batch.nbytes)
            if len(batch):
                yield batch

    def _spool(self, size: int) -> None:
        self._archive.quota.take(size)
        self._spooled_bytes += size

    def _file(self, name: str, place: str, stack: ExitStack) -> BinaryIO:
        if place.startswith("param:"):
            if (part := place.removeprefix("param:")) not in self._files:
                raise TapError(f"the upload {name} needs a part named {part[:80]!r}")
            return self._files[part]
        file = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
        limit = self._archive.max_upload_bytes

        def write(piece: bytes) -> None:
            self.check()
            if self._spooled_bytes + len(piece) > limit:
                raise TapError(f"uploads may have {limit:,} bytes together", 413)
            self._spool(len(piece))
            file.write(piece)

        try:
            self._archive.upload_hosts.fetch(place, write)
        except TapError as error:
            raise TapError(f"the upload {name} is refused: {error.message}", error.status) from None
        return file

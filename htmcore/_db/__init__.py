"""The database: connections, names, COPY, partitions, the id column and workers.

It knows no file format. Other packages use only the names below, each loaded on first use.
"""

from typing import TYPE_CHECKING

from htmcore._lazy import lazy_imports

if TYPE_CHECKING:
    from htmcore._db.bounded_query import stream_bounded
    from htmcore._db.citus import (
        Distribution,
        allow_mixed_transactions,
        ask_shards,
        distributed_parts,
        find_distribution,
        has_citus,
        shard_blocks,
        shard_rows,
    )
    from htmcore._db.connection import (
        Connection,
        connect,
        extension_schema,
        require_extension,
        resolve_dsn,
        version_key,
    )
    from htmcore._db.copy_arrow import (
        column_definitions,
        comment_columns,
        copy_batches,
        copy_blocks,
        copy_text,
    )
    from htmcore._db.copy_raw import copy_between, copy_in, copy_out
    from htmcore._db.expressions import Expression, code_only, coordinate_sql, split_expressions
    from htmcore._db.failures import adopting_errors, database_errors, one_line
    from htmcore._db.footprint_column import FOOTPRINT_TYPES, indexed_footprint
    from htmcore._db.id_column import DEFAULT_ID_COLUMN, IdColumn, id_sources
    from htmcore._db.metadata import ColumnMetadata, column_metadata
    from htmcore._db.partitions import (
        Member,
        Remote,
        Server,
        find_members,
        find_remote,
        find_server,
    )
    from htmcore._db.positions import Positions, find_positions
    from htmcore._db.query import Params, stream_query
    from htmcore._db.tables import (
        Column,
        Table,
        TableName,
        fetch_rows,
        fetch_value,
        find_table,
        identifiers,
        optional_table,
        table_by_oid,
        target_table,
    )
    from htmcore._db.workers import (
        Progress,
        WorkerGroup,
        await_job_lock,
        check_jobs,
        connect_for_bulk,
        no_progress,
    )
else:
    __getattr__ = lazy_imports(__name__)

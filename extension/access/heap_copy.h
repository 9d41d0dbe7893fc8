/* Copies a table's row versions into new storage, changed and sorted, as every snapshot saw them.
 */
#ifndef PGHTM_ACCESS_HEAP_COPY_H
#define PGHTM_ACCESS_HEAP_COPY_H

#include "common/glue.h"

#include "executor/tuptable.h"
#include "utils/relcache.h"

/*
 * Gives the new bigint key of the row version in `row`, whose present key is `stored`. `is_live` is
 * false for a version that only older snapshots see.
 */
typedef NullableDatum (*KeyMaker)(TupleTableSlot *row, NullableDatum stored, bool is_live,
                                  void *argument);

/*
 * Replaces the storage of `table`, which must be a heap that we have locked exclusively, and
 * rebuilds its indexes. Rows go in the order of their new keys. Closes the table, and returns the
 * number of live rows.
 */
int64 pghtm_rewrite_heap(Relation table, AttrNumber key_column, KeyMaker make_key, void *argument);

#endif

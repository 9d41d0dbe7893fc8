/*
 * One sweep shared among parallel workers.
 *
 * Each process sorts the rows that it has read into a file that all can open. When all have done
 * so, they cut the ids into stretches of about equal rows, and claim those in turn: a stretch is a
 * merge of one part of every file. So no two processes read the same part of the inner table.
 *
 * A process waits only for those that have joined and not yet published, and between those two
 * calls none returns a row. So none that is waited for can be blocked on a full queue. One that
 * comes too late to join must see to its own rows, and may then claim stretches like the others.
 */
#ifndef PGHTM_EXECUTOR_JOIN_SHARE_H
#define PGHTM_EXECUTOR_JOIN_SHARE_H

#include "common/row_sort.h"

#include "access/parallel.h"

typedef struct SharedRuns SharedRuns;

/* One process's view. It starts zeroed, but for `memory`. */
typedef struct SweepShare {
    MemoryContext memory;
    SharedRuns *shared; /* NULL when there is nobody to share with */
    bool has_joined;    /* or tried to */

    int32 run_count, stretch_count;
    Run *runs; /* NULL until the first claim */
    int64 *stretch_starts;
    RunMerger *merger;
    int64 start_id, end_id;
} SweepShare;

/* These follow the methods of a parallel custom scan. */
Size pghtm_share_estimate(ParallelContext *parallel);
void pghtm_share_create(SweepShare *share, ParallelContext *parallel, void *space);
void pghtm_share_renew(SweepShare *share);
void pghtm_share_attach(SweepShare *share, void *space);

/* Closes this process's files, and forgets that it joined. */
void pghtm_share_reset(SweepShare *share);

/* True if rows are still being gathered, and then the caller must publish before it returns any. */
bool pghtm_share_join(SweepShare *share);

/* Hands the sorter's rows over, and waits for the others'. */
void pghtm_share_publish(SweepShare *share, RowSorter *sorter);

/* Opens the next stretch. False when none is left. */
bool pghtm_share_claim(SweepShare *share);

/* The stretch's next row, which is good until the next call. NULL after the last. */
PackedRow *pghtm_share_next(SweepShare *share);

#endif

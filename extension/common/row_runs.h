/* Runs of rows in temporary files, each in order of id, and their merging. */
#ifndef PGHTM_COMMON_ROW_RUNS_H
#define PGHTM_COMMON_ROW_RUNS_H

#include "common/packed_rows.h"

#include "storage/buffile.h"

typedef struct Run {
    BufFile *file;
    int64 start, end; /* in bytes */
} Run;

/* The row at this offset has this id. Marks let a run be entered in the middle. */
typedef struct RunMark {
    int64 id, offset;
} RunMark;

void pghtm_file_seek(BufFile *file, int64 offset);
void pghtm_file_read(BufFile *file, int64 offset, void *data, size_t bytes);

/* The last mark before all rows with this id or a greater one. There must be a first mark. */
int32 pghtm_mark_before(const RunMark *marks, int32 count, int64 id);

typedef struct RunMerger RunMerger;

/* The memory that a merger needs for each run, if it reads BLCKSZ at a time and no row is wider
 * than this. */
size_t pghtm_merge_bytes_per_run(size_t widest_row_bytes);

/* The runs may share files, and those may be read by others meanwhile. */
RunMerger *pghtm_merge_begin(MemoryContext parent, const Run *runs, int count, size_t read_bytes);

/* The row is good until the next call. NULL after the last. */
PackedRow *pghtm_merge_next(RunMerger *merger);

size_t pghtm_merge_bytes(const RunMerger *merger);

/* Sets the pointer to NULL, which it may be already. */
void pghtm_merge_end(RunMerger **merger);

#endif

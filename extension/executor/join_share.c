#include "executor/join_share.h"

#include <fcntl.h>

#include "pgstat.h"
#include "storage/barrier.h"
#include "storage/sharedfileset.h"

/* A stretch starts reading at a mark, so there are several to a stretch. */
#define MARKS_PER_RUN 512
#define MOST_STRETCHES 128

/* Each stretch costs a descent of the index and a read of every file. */
#define LEAST_STRETCH_BYTES 4096

#define PHASE_GATHERING 0

typedef struct SharedRun {
    int64 bytes;
    int32 mark_count;
    RunMark marks[MARKS_PER_RUN];
} SharedRun;

struct SharedRuns {
    dsm_handle segment;
    SharedFileSet files;
    Barrier gathered;
    pg_atomic_uint32 run_count, next_stretch;
    SharedRun runs[FLEXIBLE_ARRAY_MEMBER];
};

Size pghtm_share_estimate(ParallelContext *parallel)
{
    return add_size(sizeof(SharedRuns), mul_size(parallel->nworkers + 1, sizeof(SharedRun)));
}

static void start_gathering(SharedRuns *shared)
{
    BarrierInit(&shared->gathered, 0);
    pg_atomic_init_u32(&shared->run_count, 0);
    pg_atomic_init_u32(&shared->next_stretch, 0);
}

void pghtm_share_create(SweepShare *share, ParallelContext *parallel, void *space)
{
    share->shared = parallel->seg == NULL ? NULL : space; /* with no segment there are no workers */
    if (share->shared == NULL)
        return;
    share->shared->segment = dsm_segment_handle(parallel->seg);
    SharedFileSetInit(&share->shared->files, parallel->seg);
    start_gathering(share->shared);
}

void pghtm_share_renew(SweepShare *share)
{
    pghtm_share_reset(share);
    if (share->shared == NULL)
        return;
    SharedFileSetDeleteAll(&share->shared->files);
    start_gathering(share->shared);
}

void pghtm_share_attach(SweepShare *share, void *space)
{
    share->shared = space;
    SharedFileSetAttach(&share->shared->files, dsm_find_mapping(share->shared->segment));
}

void pghtm_share_reset(SweepShare *share)
{
    pghtm_merge_end(&share->merger);
    if (share->runs != NULL) {
        for (int32 i = 0; i < share->run_count; i++)
            BufFileClose(share->runs[i].file);
        pfree(share->runs);
        pfree(share->stretch_starts);
    }
    *share = (SweepShare){.memory = share->memory, .shared = share->shared};
}

static BufFile *run_file(SweepShare *share, uint32 number, bool is_new)
{
    char name[16];
    snprintf(name, sizeof name, "run%u", number);
    SharedFileSet *files = &share->shared->files;
    MemoryContext caller = MemoryContextSwitchTo(share->memory);
#if PG_VERSION_NUM >= 150000
    BufFile *file = is_new ? BufFileCreateFileSet(&files->fs, name)
                           : BufFileOpenFileSet(&files->fs, name, O_RDONLY, false);
#else
    BufFile *file =
        is_new ? BufFileCreateShared(files, name) : BufFileOpenShared(files, name, O_RDONLY);
#endif
    MemoryContextSwitchTo(caller);
    return file;
}

bool pghtm_share_join(SweepShare *share)
{
    if (share->shared == NULL || share->has_joined)
        return false;
    share->has_joined = true;
    if (BarrierAttach(&share->shared->gathered) == PHASE_GATHERING)
        return true;
    BarrierDetach(&share->shared->gathered);
    return false;
}

void pghtm_share_publish(SweepShare *share, RowSorter *sorter)
{
    SharedRuns *shared = share->shared;
    if (sorter->total_bytes > 0) {
        uint32 number = pg_atomic_fetch_add_u32(&shared->run_count, 1);
        SharedRun *run = &shared->runs[number];
        BufFile *file = run_file(share, number, true);
        run->bytes = sorter->total_bytes;
        run->mark_count =
            pghtm_sorter_export(sorter, file, run->bytes / MARKS_PER_RUN + 1, run->marks);
        BufFileClose(file);
    }
    BarrierArriveAndWait(&shared->gathered, PG_WAIT_EXTENSION);
    BarrierDetach(&shared->gathered);
}

static int compare_ids(const void *a, const void *b)
{
    return (*(const int64 *)a > *(const int64 *)b) - (*(const int64 *)a < *(const int64 *)b);
}

/* Every process makes the same stretches, since it reads nothing but what was published. */
static void open_runs(SweepShare *share)
{
    SharedRuns *shared = share->shared;
    int32 run_count = (int32)pg_atomic_read_u32(&shared->run_count), id_count = 0;
    int64 bytes = 0;
    share->runs = MemoryContextAlloc(share->memory, run_count * sizeof(Run));
    int64 *ids = MemoryContextAlloc(share->memory, (run_count * MARKS_PER_RUN + 2) * sizeof(int64));
    share->stretch_starts = ids;
    for (int32 i = 0; i < run_count; i++) {
        share->runs[i] = (Run){run_file(share, i, false), 0, shared->runs[i].bytes};
        share->run_count++;
        bytes += shared->runs[i].bytes;
        for (int32 mark = 0; mark < shared->runs[i].mark_count; mark++)
            ids[id_count++] = shared->runs[i].marks[mark].id;
    }
    qsort(ids, id_count, sizeof(int64), compare_ids);
    share->stretch_count =
        (int32)Min(Min(id_count, MOST_STRETCHES), bytes / LEAST_STRETCH_BYTES + 1);
    for (int32 i = 0; i < share->stretch_count; i++)
        ids[i] = ids[i * id_count / share->stretch_count];
    ids[share->stretch_count] = PG_INT64_MAX;
}

bool pghtm_share_claim(SweepShare *share)
{
    pghtm_merge_end(&share->merger);
    if (share->shared == NULL)
        return false;
    if (share->runs == NULL)
        open_runs(share);
    uint32 stretch = pg_atomic_fetch_add_u32(&share->shared->next_stretch, 1);
    if (stretch >= (uint32)share->stretch_count)
        return false;
    share->start_id = share->stretch_starts[stretch];
    share->end_id = share->stretch_starts[stretch + 1];
    for (int32 i = 0; i < share->run_count; i++) {
        const SharedRun *run = &share->shared->runs[i];
        share->runs[i].start =
            run->marks[pghtm_mark_before(run->marks, run->mark_count, share->start_id)].offset;
    }
    int32 count = share->start_id < share->end_id ? share->run_count : 0;
    share->merger = pghtm_merge_begin(share->memory, share->runs, count, BLCKSZ);
    return true;
}

PackedRow *pghtm_share_next(SweepShare *share)
{
    PackedRow *row;
    while ((row = pghtm_merge_next(share->merger)) != NULL && row->id < share->start_id)
        continue;
    return row != NULL && row->id < share->end_id ? row : NULL;
}

/* Marks the B-tree entries of rows that no transaction can see, so that later searches skip them.
 */
#ifndef PGHTM_ACCESS_DEAD_ENTRIES_H
#define PGHTM_ACCESS_DEAD_ENTRIES_H

#include "access/id_cursor.h"

typedef struct DeadEntries {
    MemoryContext memory;
    IdHit *hits;
    int32 count, capacity;
} DeadEntries;

/* Notes a hit whose row was found dead. Past a quarter of work_mem, it is left to a later search.
 */
void pghtm_note_dead(DeadEntries *dead, const IdHit *hit);

/* Marks what was noted, and forgets it. The caller holds no page's lock, and is not a standby. */
void pghtm_mark_dead(DeadEntries *dead, Relation table, Relation index, Snapshot snapshot);

#endif

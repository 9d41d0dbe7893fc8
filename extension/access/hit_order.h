/* The order in which index hits visit the table's pages. */
#ifndef PGHTM_ACCESS_HIT_ORDER_H
#define PGHTM_ACCESS_HIT_ORDER_H

#include "access/id_cursor.h"

/* Whether the hits often step back in the table, as they do when it is not in id order. */
bool pghtm_hits_are_scattered(const IdHit *hits, int32 count);

/* Sorts by table block, in place. The hits of one block come in no particular order. */
void pghtm_sort_hits(IdHit *hits, int32 count);

#endif

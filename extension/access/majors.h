/*
 * Included by every file that leans on PostgreSQL's internals: a page's layout, a locking rule, or
 * the order in which the executor does things. Those can change and still compile, and rows would
 * then be lost without a word. Widen the range only after reading the new major's nbtree README
 * and heap pruning, and running the database tests on it.
 */
#ifndef PGHTM_ACCESS_MAJORS_H
#define PGHTM_ACCESS_MAJORS_H

#include "pg_config.h"

#if PG_VERSION_NUM < 140000 || PG_VERSION_NUM >= 190000
#error "htm reads PostgreSQL's pages itself, and is tested only on majors 14 to 18"
#endif

#endif

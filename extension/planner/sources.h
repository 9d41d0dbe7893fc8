/*
 * A source of points is a table, a family of them, or a view that the planner keeps as a subquery,
 * as it does those with security_barrier. This builds a path that reads one through its indexes.
 */
#ifndef PGHTM_PLANNER_SOURCES_H
#define PGHTM_PLANNER_SOURCES_H

#include "search/search.h"

typedef struct Source {
    PlannerInfo *root;
    RelOptInfo *rel;
    Search search; /* its point, its leading id and any clause are in this source's terms */
    List *columns;
    const struct Source *family; /* NULL unless it is a member of one */
    bool is_in_view;
} Source;

typedef struct SourceReader {
    /* NULL if the table has no index to offer. */
    Path *(*read_table)(const Source *table, void *argument);
    /* `paths` has one for each Source of `members`, which are tables and views at any depth. */
    Path *(*combine)(const Source *family, List *members, List *paths, void *argument);
    void *argument;
    bool reads_positions;
} SourceReader;

/* NULL if some part of `rel` cannot be read so. A clause may mention no other table. */
Path *pghtm_read_source(PlannerInfo *root, RelOptInfo *rel, Search search,
                        const SourceReader *reader);

#endif

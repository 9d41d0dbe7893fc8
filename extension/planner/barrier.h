/* Searches through a security_barrier view. */
#ifndef PGHTM_PLANNER_BARRIER_H
#define PGHTM_PLANNER_BARRIER_H

#include "search/search.h"

static inline bool pghtm_is_barrier(const RangeTblEntry *entry)
{
    return entry->rtekind == RTE_SUBQUERY && entry->security_barrier;
}

/* Call it when the planner simplifies a search function. Returns its replacement, or NULL. */
Node *pghtm_watch_barriers(PlannerInfo *root, const FuncExpr *call);

#endif

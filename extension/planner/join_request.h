/* What the files that plan an HtmJoin share. */
#ifndef PGHTM_PLANNER_JOIN_REQUEST_H
#define PGHTM_PLANNER_JOIN_REQUEST_H

#include "executor/join_options.h"
#include "planner/paths.h"

/* A join on one clause, with one side giving the shapes and the other the points. */
typedef struct JoinRequest {
    PlannerInfo *root;
    RelOptInfo *join, *shapes, *points;
    JoinType type;
    JoinRole shapes_role, points_role;
    List *clauses;
    RestrictInfo *clause;
    Search search;
    Selectivity selectivity; /* the share of all pairs that covers bring together */
} JoinRequest;

/* The inputs of one path, and how they are joined. */
typedef struct JoinInputs {
    JoinMethod method;
    Path *shapes, *points;
    bool has_sweeps;
    bool has_every_id; /* the search's leading id is the key of each sweep, so it is never NULL */
    double all_points; /* in the tables, for sweeps */
} JoinInputs;

/* The memory that all these shapes would take in a batch. */
static inline double pghtm_held_bytes(const Path *shapes)
{
    const int bytes_beyond_columns = 128;
    return shapes->rows * (shapes->pathtarget->width + bytes_beyond_columns);
}

/* Sets the inputs' points to HtmSweeps. False if some table has no B-tree on the point's id. */
bool pghtm_add_sweeps(const JoinRequest *request, JoinInputs *inputs);

/* A clause that is pushed down to an outer join filters its result, and decides no match. */
static inline bool pghtm_decides_matches(const JoinRequest *request, RestrictInfo *clause)
{
    return !IS_OUTER_JOIN(request->type) || !RINFO_IS_PUSHED_DOWN(clause, request->join->relids);
}

/* Whether one scan tuple of the inputs' columns can serve the join's own. */
bool pghtm_can_form_rows(RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner);

/* A path with no costs yet. `tests` becomes the cost of the join's other clauses. */
Path *pghtm_new_join_path(const JoinRequest *request, const JoinInputs *inputs, int log_density,
                          QualCost *tests);

#endif

/* What the planner leaves in an HtmJoin's plan, after the options that every node has. */
#ifndef PGHTM_EXECUTOR_JOIN_OPTIONS_H
#define PGHTM_EXECUTOR_JOIN_OPTIONS_H

#include "executor/nodes.h"

typedef enum JoinOption {
    JOIN_OPTION_METHOD,
    JOIN_OPTION_SHAPES_ROLE,
    JOIN_OPTION_POINTS_ROLE,
    JOIN_OPTION_NEEDS_CLAUSE, /* even where the shape is sure to hold the point */
    JOIN_OPTION_IS_LIMITED,   /* the query wants only its first rows */
    JOIN_OPTION_HAS_SWEEPS,   /* the points come from HtmSweeps */
    JOIN_OPTION_COUNT
} JoinOption;

/* These follow the parts that every node has. See JoinSide. */
enum { JOIN_PART_SHAPES_GUARD = PART_JOIN_FILTER + 1, JOIN_PART_POINTS_GUARD };

/* See join_match.c. */
typedef enum JoinMethod { METHOD_INDEX, METHOD_SHAPES_FIRST, METHOD_POINTS_FIRST } JoinMethod;

/* What the join returns for a row of one input. */
typedef enum JoinRole {
    ROLE_INNER, /* its pairs */
    ROLE_OUTER, /* its pairs, or itself if it has none */
    ROLE_SEMI,  /* its first pair */
    ROLE_ANTI   /* itself if it has no pair */
} JoinRole;

static inline bool pghtm_wants_unmatched(JoinRole role)
{
    return role == ROLE_OUTER || role == ROLE_ANTI;
}

static inline bool pghtm_first_match_settles(JoinRole role)
{
    return role == ROLE_SEMI || role == ROLE_ANTI;
}

static inline int pghtm_join_option(const CustomScanState *node, JoinOption option)
{
    return list_nth_int(((CustomScan *)node->ss.ps.plan)->custom_private, OPTION_COUNT + option);
}

#endif

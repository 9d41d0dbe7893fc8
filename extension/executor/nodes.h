/* What the planner leaves in a plan node for the executor. */
#ifndef PGHTM_EXECUTOR_NODES_H
#define PGHTM_EXECUTOR_NODES_H

#include "search/search.h"

#include "nodes/extensible.h"

extern const CustomScanMethods pghtm_scan_methods;
extern const CustomScanMethods pghtm_join_methods;
extern const CustomScanMethods pghtm_sweep_methods;
extern const CustomScanMethods pghtm_nearest_methods;
extern const CustomScanMethods pghtm_nearest_merge_methods;

typedef enum NodeOption {
    OPTION_INDEX,       /* an Oid */
    OPTION_IS_ORDERED,  /* see IdIndex */
    OPTION_TESTS_ROWS,  /* otherwise the scan gives candidates, and the clause is a filter */
    OPTION_TRUSTS_IDS,  /* so that inner ranges need no test */
    OPTION_LOG_DENSITY, /* the expected rows per steradian, as a power of two */
    OPTION_CLAUSE,      /* in a path: the search's position among its restrictions and parameters */
    OPTION_IS_COMBINED, /* in a path: with the other restrictions on the same point */
    OPTION_COUNT
} NodeOption;

/* custom_exprs holds a list of expressions for each of these. */
typedef enum NodePart {
    PART_CLAUSE,
    PART_POINT,
    PART_SHAPE, /* see pghtm_encode_search */
    PART_JOIN_FILTER,
    PART_BOUNDS =
        PART_JOIN_FILTER /* of an HtmNearest: a search among its filters, encoded, or NIL */
} NodePart;

/* The options as a list of integers, which is what a plan's custom_private holds. */
static inline List *pghtm_option_list(const int options[OPTION_COUNT])
{
    List *list = NIL;
    for (int i = 0; i < OPTION_COUNT; i++)
        list = lappend_int(list, options[i]);
    return list;
}

static inline int pghtm_option(const CustomScanState *node, NodeOption option)
{
    return list_nth_int(((CustomScan *)node->ss.ps.plan)->custom_private, option);
}

static inline List *pghtm_part(const CustomScanState *node, NodePart part)
{
    return list_nth(((CustomScan *)node->ss.ps.plan)->custom_exprs, part);
}

#endif

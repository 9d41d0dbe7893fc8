#include "planner/implied.h"

/* A condition that another implies can join it in any list, whatever join the list belongs to. */
static Node *extended(PlannerInfo *root, Node *conditions, Implier implier, void *argument)
{
    if (conditions == NULL || !IsA(conditions, List))
        return conditions;
    return (Node *)list_concat((List *)conditions, implier(root, (List *)conditions, argument));
}

void pghtm_add_implied(PlannerInfo *root, Node *tree, Implier implier, void *argument)
{
    if (IsA(tree, FromExpr)) {
        FromExpr *from = (FromExpr *)tree;
        ListCell *cell;
        foreach (cell, from->fromlist)
            pghtm_add_implied(root, lfirst(cell), implier, argument);
        from->quals = extended(root, from->quals, implier, argument);
    } else if (IsA(tree, JoinExpr)) {
        JoinExpr *join = (JoinExpr *)tree;
        pghtm_add_implied(root, join->larg, implier, argument);
        pghtm_add_implied(root, join->rarg, implier, argument);
        if (join->jointype != JOIN_FULL)
            join->quals = extended(root, join->quals, implier, argument);
    }
}

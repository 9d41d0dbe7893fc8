/* What the server runs when it loads the library. */
#include "common/glue.h"

#include "utils/guc.h"

#include "planner/planner.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

void _PG_init(void)
{
    pghtm_define_memory_limit();
    pghtm_planner_init();

    /* Last: every htm.* setting must be defined by now. */
#if PG_VERSION_NUM >= 150000
    MarkGUCPrefixReserved("htm");
#else
    EmitWarningsOnPlaceholders("htm");
#endif
}

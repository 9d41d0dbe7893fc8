/* The options of an HtmScan's plan that follow those of every node. */
#ifndef PGHTM_EXECUTOR_SCAN_OPTIONS_H
#define PGHTM_EXECUTOR_SCAN_OPTIONS_H

#include "executor/nodes.h"

#include "miscadmin.h"

typedef enum ScanOption {
    OPTION_WANTS_ALL = OPTION_COUNT, /* no LIMIT or cursor is expected to stop it early */
    OPTION_SIFTS_IDS,                /* a needless row is likely to cost a read */
    OPTION_STRIPES /* if not 0, a parallel scan shares out the table's pages in so many parts */
} ScanOption;

static inline int pghtm_scan_option(const CustomScanState *node, ScanOption option)
{
    return pghtm_option(node, (NodeOption)option);
}

/* The memory for a run of hits. The rest of work_mem is for the entries of dead rows. */
static inline size_t pghtm_scan_run_bytes(void)
{
    return (size_t)work_mem * 1024 / 4 * 3;
}

#endif

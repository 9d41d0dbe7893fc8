#ifndef PGHTM_MAINTENANCE_DEGREES_H
#define PGHTM_MAINTENANCE_DEGREES_H

#include "common/glue.h"

/* A numeric as the nearest float8, which is infinity or zero where the server's cast would fail. */
double pghtm_numeric_degrees(Datum numeric);

#endif

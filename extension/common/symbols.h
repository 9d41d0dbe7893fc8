/* Knowing our own functions in a query, under whatever SQL name or schema they have. */
#ifndef PGHTM_COMMON_SYMBOLS_H
#define PGHTM_COMMON_SYMBOLS_H

#include "common/glue.h"

#include "nodes/primnodes.h"

/* False unless it is a C function. Only a superuser can bind one, so one with our symbol is ours.
 */
bool pghtm_read_symbol(Oid function, char symbol[NAMEDATALEN]);

bool pghtm_is_call_of(Node *expression, const char *symbol);

/* The function of this name, symbol and number of arguments, or 0 if the database lacks it. */
Oid pghtm_own_function(const char *name, const char *symbol, int argument_count);

#endif

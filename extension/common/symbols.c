#include "common/symbols.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "utils/catcache.h"
#include "utils/syscache.h"

bool pghtm_read_symbol(Oid function, char symbol[NAMEDATALEN])
{
    if (function < FirstNormalObjectId)
        return false;
    HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
    if (!HeapTupleIsValid(row))
        return false;
    bool is_c = ((Form_pg_proc)GETSTRUCT(row))->prolang == ClanguageId;
    if (is_c) {
        bool is_null;
        text *source = DatumGetTextPP(SysCacheGetAttr(PROCOID, row, Anum_pg_proc_prosrc, &is_null));
        size_t length = Min(VARSIZE_ANY_EXHDR(source), NAMEDATALEN - 1);
        memcpy(symbol, VARDATA_ANY(source), length);
        symbol[length] = '\0';
    }
    ReleaseSysCache(row);
    return is_c;
}

static bool has_symbol(Oid function, const char *symbol)
{
    char found[NAMEDATALEN];
    return pghtm_read_symbol(function, found) && strcmp(found, symbol) == 0;
}

bool pghtm_is_call_of(Node *expression, const char *symbol)
{
    return IsA(expression, FuncExpr) && has_symbol(((FuncExpr *)expression)->funcid, symbol);
}

Oid pghtm_own_function(const char *name, const char *symbol, int argument_count)
{
    Oid found = InvalidOid;
    CatCList *named = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(name));
    for (int i = 0; i < named->n_members; i++) {
        Form_pg_proc function = (Form_pg_proc)GETSTRUCT(&named->members[i]->tuple);
        if (function->pronargs == argument_count && has_symbol(function->oid, symbol))
            found = function->oid;
    }
    ReleaseSysCacheList(named);
    return found;
}

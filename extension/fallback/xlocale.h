/*
 * The headers of a server built on glibc before 2.26, as conda-forge's is, include <xlocale.h>,
 * which later glibc lacks. This folder is searched last, so the system's own file wins.
 */
#include <locale.h>

"""Generates the C source of htmcore._native from the headers that native/htm.h lists."""

import re
from pathlib import Path

import cffi

_CONTEXT_DECLARATIONS = """
HtmContext *htmpy_context_new(size_t budget_bytes);
void htmpy_context_free(HtmContext *ctx);
extern "Python" bool htmpy_run_signal_handlers(void);
"""

_CONTEXT_SOURCE = """
#include <stdlib.h>
#include <time.h>
#include "htm.h"

/* Entering Python takes the GIL, so a long call does it only this often. */
#define SIGNAL_INTERVAL_NS 50000000

typedef struct PythonContext {
    HtmContext core;
    int64_t next_check_ns;
} PythonContext;

static bool htmpy_run_signal_handlers(void);

static bool is_interrupted(void *user)
{
    PythonContext *context = user;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    int64_t now_ns = (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
    if (now_ns < context->next_check_ns)
        return false;
    bool is_first = context->next_check_ns == 0;
    context->next_check_ns = now_ns + SIGNAL_INTERVAL_NS;
    return !is_first && htmpy_run_signal_handlers();
}

static HtmContext *htmpy_context_new(size_t budget_bytes)
{
    PythonContext *context = malloc(sizeof *context);
    if (context == NULL)
        return NULL;
    htm_context_init(&context->core);
    context->core.is_interrupted = is_interrupted;
    context->core.user = context;
    context->core.budget_bytes = budget_bytes;
    context->next_check_ns = 0;
    return &context->core;
}

static void htmpy_context_free(HtmContext *ctx)
{
    htm_context_release(ctx);
    free(ctx);
}
"""


def _constant(definition: re.Match[str]) -> str:
    """A #define as cffi reads it. The compiler fills in all but plain integers."""
    name, value = definition[1], definition[2].strip()
    if value.isdigit():
        return definition[0]
    if re.search(r"\d\.|\.\d|\b\d+e[-+]?\d", value):
        return f"static const double {name};"
    return f"#define {name} ..."


def _declarations(header: Path) -> str:
    text = re.sub(r"/\*.*?\*/|\\\n", " ", header.read_text(encoding="utf-8"), flags=re.DOTALL)
    text = re.sub(r"^#(?!define \w+ +\S).*$", "", text, flags=re.MULTILINE)
    return re.sub(r"^#define (\w+) (.+)$", _constant, text, flags=re.MULTILINE)


def emit(native: Path, target: Path) -> None:
    """Writes the module's source, unless what it is made from is unchanged."""
    names = re.findall(r'#include "(.+)"', (native / "htm.h").read_text(encoding="utf-8"))
    declarations = "".join(_declarations(native / name) for name in names)
    declarations += _CONTEXT_DECLARATIONS
    stamp = target.with_suffix(".input")
    recipe = cffi.__version__ + declarations + _CONTEXT_SOURCE
    if target.exists() and stamp.exists() and stamp.read_text() == recipe:
        return
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    ffi.set_source("htmcore._native", _CONTEXT_SOURCE)
    target.parent.mkdir(parents=True, exist_ok=True)
    ffi.emit_c_code(str(target))
    stamp.write_text(recipe)

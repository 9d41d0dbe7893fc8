import pytest

from tools import c_layers

CORE = "htmcore/native/"
SOUND = {
    CORE + "base/low.h": "#include <math.h>\nint htm_low(void);\n",
    CORE + "base/low.c": '#include "base/low.h"\nint htm_low(void)\n{\n    return 1;\n}\n',
    CORE + "mesh/a.c": "int htm_a(void)\n{\n    return htm_low(); /* not htm_b() */\n}\n",
    CORE + "mesh/b.h": "",
    CORE + "mesh/b.c": "int htm_b(int first,\n          int second)\n{\n    return htm_a();\n}\n",
    "extension/index/key.h": '#include "postgres.h"\n#include "mesh/b.h"\n',
    "extension/planner/paths.h": '#include "index/key.h"\n',
}


def faults_after(folder, additions):
    for name in SOUND.keys() | additions.keys():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(SOUND.get(name, "") + additions.get(name, ""))
    return c_layers.faults(folder)


def test_a_sound_tree_has_no_faults(tmp_path):
    assert faults_after(tmp_path, {}) == []


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        (CORE + "base/x.c", '#include "mesh/b.h"', "base does not stand on mesh"),
        (CORE + "base/x.c", "int x = htm_a();", "calls htm_a, but base does not stand on mesh"),
        (CORE + "base/x.h", "static int x(void)\n{\n    htm_a();\n}", "calls htm_a"),
        (CORE + "mesh/x.c", '#include "postgres.h"', "neither the core's nor standard C"),
        (CORE + "mesh/x.c", "#include <Python.h>", "neither the core's nor standard C"),
        (CORE + "mesh/x.c", '#include "index/key.h"', "neither the core's nor standard C"),
        (CORE + "mesh/a.c", '#include "mesh/b.h"', "a cycle"),
        (CORE + "mesh/a.c", "int x = htm_b(1, 2);", "a cycle"),
        (CORE + "attic/x.c", "", "in no layer"),
        ("extension/executor/x.c", '#include "planner/paths.h"', "does not stand on planner"),
        ("extension/executor/x.c", '#include "index/key.h"', "does not stand on index"),
    ],
)
def test_each_kind_of_fault_is_named(tmp_path, name, text, fault):
    (found,) = faults_after(tmp_path, {name: text})
    assert name in found and fault in found

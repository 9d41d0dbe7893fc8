import shutil

import pytest

from tools import fuzz


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("clang"), reason="libFuzzer needs clang")
@pytest.mark.parametrize("target", fuzz.TARGETS)
def test_the_corpus_passes_the_sanitizers_whichever_allocation_fails(target, tmp_path):
    result = fuzz.replay(target, tmp_path)
    assert result.returncode == 0, result.stderr[-4000:]
    assert result.stderr.count("Executed ") == len(fuzz.seeds(target)) > 5

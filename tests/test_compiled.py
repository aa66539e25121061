"""Cached kernels notice changes in the files that they are compiled from."""

import subprocess
import sys

HEAD = "from unroom.compiled import kernel\n"
FILES = {
    "constants.py": "OFFSET = 1\n",
    "inner.py": HEAD + "from constants import OFFSET\n@kernel\ndef inner(x):\n    return 2 * x + OFFSET\n",
    "outer.py": HEAD + "from inner import inner\n@kernel\ndef outer(x):\n    return inner(x)\n",
}
PROGRAM = "from outer import outer; print(outer(10), sum(outer.stats.cache_hits.values()))"


def test_the_cache_is_used_until_a_kernel_or_a_constant_of_another_file_changes(tmp_path):
    def value_and_hits():
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.split()

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert value_and_hits() == ["21", "0"]
    assert value_and_hits() == ["21", "1"]
    (tmp_path / "inner.py").write_text(FILES["inner.py"].replace("2 * x", "3 * x"))
    assert value_and_hits() == ["31", "0"]
    (tmp_path / "constants.py").write_text("OFFSET = 5\n")
    assert value_and_hits() == ["35", "0"]

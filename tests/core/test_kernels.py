import os
import subprocess
import sys

HELPER = "from airbearing.core.vector import inline\n"
HELPER += "GAIN = {}\n@inline\ndef helper(x):\n    return GAIN * x {} 1.0\n"
MAIN = """
from airbearing.core.kernels import bind, compile_listeners, kernel
from helper import helper
@kernel
def law(x):
    return helper(x)
compiled = []
compile_listeners.append(compiled.append)
print(bind(law, 1.0)(), len(compiled))
"""


def test_an_edit_in_another_file_is_never_served_from_the_cache(tmp_path):
    (tmp_path / "main.py").write_text(MAIN)

    def run(gain, sign):
        (tmp_path / "helper.py").write_text(HELPER.format(gain, sign))
        env = os.environ | {"AIRBEARING_CACHE": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-B", "main.py"], cwd=tmp_path, env=env, text=True
        ).split()

    assert run(2.0, "+") == ["3.0", "1"]
    assert run(2.0, "+") == ["3.0", "0"]
    assert run(2.0, "-") == ["1.0", "1"]
    assert run(5.0, "-") == ["4.0", "1"]

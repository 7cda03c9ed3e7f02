"""Running a script in this process as Python itself would."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType


def run_script(path: str, arguments: Sequence[str]) -> int:
    """Run it as `__main__`, and return its exit status. Its `sys.exit` passes through.

    Python makes `__file__` absolute but leaves ``sys.argv[0]`` as typed, which `runpy` cannot do.
    """
    script = ModuleType("__main__")
    script.__file__ = file = os.path.abspath(path)
    before = sys.argv, sys.path[:], sys.modules["__main__"]
    sys.argv, sys.modules["__main__"] = [path, *arguments], script
    if not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.realpath(path))
    try:
        exec(compile(Path(file).read_bytes(), file, "exec", dont_inherit=True), vars(script))
    except Exception as error:
        trace = error.__traceback__ and error.__traceback__.tb_next
        sys.excepthook(type(error), error.with_traceback(trace), trace)
        return 1
    finally:
        sys.argv, sys.path[:], sys.modules["__main__"] = before
    return 0

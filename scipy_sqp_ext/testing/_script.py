"""Running a script in this process as Python itself would."""

import os
import runpy
import sys
from collections.abc import Sequence


def run_script(path: str, arguments: Sequence[str]) -> int:
    """Run it as `__main__`, and return its exit status. Its `sys.exit` passes through."""
    argv, search = sys.argv, sys.path[:]
    sys.argv = [path, *arguments]
    if not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.realpath(path))
    try:
        runpy.run_path(path, run_name="__main__")
    except Exception as error:
        trace = error.__traceback__
        while trace is not None and trace.tb_frame.f_code.co_filename != path:
            trace = trace.tb_next
        sys.excepthook(type(error), error.with_traceback(trace), trace)
        return 1
    finally:
        sys.argv, sys.path[:] = argv, search
    return 0

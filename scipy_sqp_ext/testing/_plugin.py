"""The pytest plugin behind ``--audit-slsqp`` and ``--replace-slsqp``."""

from contextlib import ExitStack
from typing import Any

import pytest
from scipy.optimize import OptimizeResult

from ..interface.diversion import Call, diverted
from ..interface.replace import replacement
from ._audit import Audit, Entry, summary

KEY = "scipy_sqp_ext"


class Plugin:
    """Diverts SLSQP in every thread for the whole run, and reports at the end."""

    def __init__(self, config: pytest.Config, audits: bool) -> None:
        self.config, self.audits, self.audit, self.replaced = config, audits, Audit(), 0
        self.by_our_method = replacement(None, {})
        stack = ExitStack()
        config.add_cleanup(stack.close)
        stack.enter_context(
            self.audit.watching() if audits else diverted(self._replace, everywhere=True)
        )

    def _replace(self, call: Call) -> OptimizeResult:
        self.replaced += 1
        return self.by_our_method(call)

    def pytest_sessionfinish(self) -> None:
        """In a worker of pytest-xdist, send the findings home."""
        if (output := getattr(self.config, "workeroutput", None)) is not None:
            output[KEY] = self.replaced, [tuple(entry) for entry in self.audit.entries]

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Take in those of a worker."""
        replaced, entries = getattr(node, "workeroutput", {}).get(KEY, (0, []))
        self.replaced += replaced
        self.audit.entries += map(Entry._make, entries)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        """Print the report."""
        if self.audits:
            terminalreporter.section("audit of SLSQP")
            terminalreporter.line(summary(self.audit.entries))
        else:
            terminalreporter.line(f"Calls of SLSQP that went to sqp: {self.replaced}")

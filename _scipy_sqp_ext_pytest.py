"""pytest's flags ``--audit-slsqp`` and ``--replace-slsqp``.

pytest loads this at every run, so it stands outside the package, whose import brings in SciPy.
"""

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    """Offer the flags."""
    add = parser.getgroup("scipy-sqp-ext").addoption
    add("--audit-slsqp", action="store_true", help="report where SLSQP's success is no solution")
    add("--replace-slsqp", action="store_true", help="send SLSQP's calls to scipy_sqp_ext.sqp")


def pytest_configure(config: pytest.Config) -> None:
    """Load the plugin proper, if a flag asks for it."""
    audits, replaces = config.getoption("audit_slsqp"), config.getoption("replace_slsqp")
    if audits and replaces:
        raise pytest.UsageError("Give --audit-slsqp or --replace-slsqp, but not both.")
    if audits or replaces:
        from scipy_sqp_ext.testing._plugin import Plugin

        config.pluginmanager.register(Plugin(config, audits))

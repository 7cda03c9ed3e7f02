"""The manual's code runs, and its tables list what really exists."""

import doctest
import inspect
import math
import re
from dataclasses import MISSING, fields
from importlib import import_module
from pathlib import Path

import pytest
from scipy.optimize import minimize

import scipy_sqp_ext
from scipy_sqp_ext.interface.options import Options
from scipy_sqp_ext.loop.remedies import REMEDIES
from scipy_sqp_ext.parts.method import Stop

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def documented(page, heading):
    """Each name in backticks in the first column of the tables so headed, with its other cells."""
    found = {}
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text("utf-8"), re.MULTILINE):
        header, _, *rows = (line.split("|")[1:-1] for line in table.splitlines())
        if header[0].strip() == heading:
            for first, *others in rows:
                cells = dict(zip(map(str.strip, header[1:]), map(str.strip, others), strict=False))
                found |= dict.fromkeys(re.findall("`(.+?)`", first), cells)
    return found


def assert_documents(page, options):
    table = documented(page, "Option")
    assert set(table) == {option.name for option in options}
    for option in options:
        assert option.default is not MISSING
        default = eval(table[option.name]["Default"].strip("`"), {"inf": math.inf})
        assert default == option.default, option.name


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=page_name
)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec", dont_inherit=True), namespace)
        printed, flags = capsys.readouterr().out, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert not shown or doctest.OutputChecker().check_output(shown, printed, flags), printed


def test_the_examples_in_docstrings():
    public = (getattr(scipy_sqp_ext, name) for name in scipy_sqp_ext.__all__)
    results = [doctest.testmod(import_module(name)) for name in {p.__module__ for p in public}]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_the_shared_options():
    assert_documents(DOCS / "options.md", fields(Options))


def test_each_methods_options(method):
    module = import_module(f"scipy_sqp_ext.methods.{method.__name__}")
    kind = getattr(module, inspect.getclosurevars(method).nonlocals["class_name"])
    own = [option for option in fields(kind) if option.name != "qp"]
    assert_documents(DOCS / "methods" / f"{method.__name__}.md", own)


def test_the_statuses():
    assert set(documented(DOCS / "statuses.md", "Status")) == {str(stop.value) for stop in Stop}


def test_the_fields(method):
    result = minimize(lambda x: x @ x, [1], method=method, options={"history": True})
    assert set(documented(DOCS / "results.md", "Field")) == set(result)


def test_the_fields_of_solve_qp():
    assert set(documented(DOCS / "qp.md", "Field")) == set(scipy_sqp_ext.solve_qp([[1]], [1]))


def test_every_method_is_offered():
    methods = {
        name for name in scipy_sqp_ext.__all__ if name.endswith("sqp") and "slsqp" not in name
    }
    for page in (ROOT / "README.md", DOCS / "choosing.md"):
        assert set(documented(page, "`method=`")) == methods


def test_every_public_name_and_example_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in scipy_sqp_ext.__all__ if not re.search(rf"\b{name}\b", manual)] == []
    examples = {path.name for path in (ROOT / "examples").glob("*.py")}
    assert set(documented(DOCS / "index.md", "File")) == examples


def test_the_readmes_links_into_the_manual():
    # mkdocs checks the other pages' links.
    targets = re.findall(r"\]\((docs/[^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_table_of_remedies_lists_them_in_order():
    page = (ROOT / "docs" / "architecture.md").read_text().partition("## Remedies")[2]
    listed = re.findall(r"^\| `(\w+)` \|", page.partition("\n## ")[0], re.MULTILINE)
    assert listed == [remedy.__name__ for remedy in REMEDIES]

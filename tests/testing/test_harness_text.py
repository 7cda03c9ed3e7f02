"""A name is text, wherever the harness puts it."""

import csv
import json
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from scipy_sqp_ext.testing import Comparison, Run
from scipy_sqp_ext.testing._cli import main

FORMULAS = ["=1+1", "+a", "-b", "@c", " =d", "\te", "\rf", "\N{FULLWIDTH EQUALS SIGN}g"]
HARMLESS = ["a=b", 'say "x", twice', "two\nlines", "Moré"]


def comparison_of(names, message=""):
    counts = {"seconds": 1.0, "nfev": 2, "njev": 0, "fun": -1.5, "message": message}
    return Comparison(tuple(Run(p, m, 2, "solved", **counts) for p in names for m in names))


@pytest.mark.parametrize("name", FORMULAS + HARMLESS)
def test_no_formula_in_the_csv(name, tmp_path):
    comparison = comparison_of([name], message=name)
    comparison.to_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="", encoding="utf-8") as file:
        [row] = csv.DictReader(file)
    expected = "'" * (name in FORMULAS) + name
    assert [row[key] for key in ("problem", "method", "message", "fun")] == [expected] * 3 + [
        "-1.5"
    ]
    comparison.to_json(tmp_path / "runs.json")
    assert json.loads((tmp_path / "runs.json").read_text())[0]["problem"] == name


def test_the_legend_shows_every_name_as_it_is(tmp_path):
    names = ["_mine", "a$_$b", "$x$", r"cost\$", "<b>&", "bell\a"]
    axes = Figure().subplots()
    axes.plot([1, 2], label="$mine^2$")
    comparison_of(names).plot_profile(tmp_path / "profile.svg", ax=axes)
    theirs, *ours = axes.get_legend().get_texts()
    shown = [*names[:-1], r"bell\x07"]
    assert [text.get_text() for text in ours] == [f"{name} (6 solved)" for name in shown]
    assert theirs.get_parse_math()
    assert not any(text.get_parse_math() for text in ours)
    ElementTree.parse(tmp_path / "profile.svg")
    axes.legend()
    axes.figure.savefig(tmp_path / "again.svg")


def test_tables_keep_their_lines_and_send_no_terminal_codes():
    text = str(comparison_of(["two\nlines\x1b[2J", "back\rwards"]))
    assert len(text.splitlines()) == len(str(comparison_of(["a", "b"])).splitlines())
    assert text.replace("\n", "").isprintable()
    assert r"two\nlines\x1b[2J" in text


def test_the_command_line_sends_no_terminal_codes(capsys):
    main(["compare", "sqp,maxiter=\x1b[2J", "-p", "HS6", "--workers", "0"])
    printed = capsys.readouterr().out
    assert "on HS6: ValueError" in printed
    assert "\x1b" not in printed

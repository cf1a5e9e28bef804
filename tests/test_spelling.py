"""An option is spelt so that it can be typed as it stands."""

import ast
import re
import shlex
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

import cvxtikh
from cvxtikh.spelling import option, spelt_as


@given(st.text(), st.integers())
def test_a_value_reads_back_in_python_and_in_a_shell(text, number):
    call = ast.parse(f"f({option(x_unit=text, y=number)})", mode="eval").body
    assert {each.arg: ast.literal_eval(each.value) for each in call.keywords} == {"x_unit": text, "y": number}
    with spelt_as(flags=True):
        assert shlex.split(option(x_unit=text, y=number)) == ["--x-unit", text, "--y", str(number)]


def test_switches_lists_and_other_names():
    with spelt_as(flags=True), spelt_as(key="psf_key"):
        assert (
            option(penalty=["h1", "l1"], nonneg=True, band=False)
            == "--penalty h1 --penalty l1 --nonneg --no-band"
        )
        assert option.key == "--psf-key"
    assert (option.key, option(penalty=["h1"], band=False)) == ("`key=`", 'penalty=["h1"], band=False')


def test_only_the_command_line_and_its_problem_file_hold_a_flag():
    root = Path(cvxtikh.__file__).parent
    holders = {
        file.name
        for file in root.rglob("*.py")
        if file.parent.name != "cli"
        and re.search(r'^\s*(?!#).*"[^"\n]*(?<![\w`-])--[a-z]', file.read_text("utf-8"), re.M)
    }
    assert holders == {"spelling.py", "problem_file.py", "validation.py"}

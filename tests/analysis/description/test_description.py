import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvxtikh import InputError
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.options import from_options
from cvxtikh.analysis.description.problem_file import problem_text, read_problem
from cvxtikh.analysis.description.validation import describe

LEAST = '[data]\nfile = "g.csv"\n[model]\nmatrix = "K.npy"\n[penalties]\na = "l1"\n'


def test_flags_and_toml_spell_the_same_description():
    flags = {
        "file": "z.csv",
        "x": "1",
        "y": "Re Z",
        "uncertainty": "@e.npy",
        "exclude": "1,2",
        "kernel": "debye",
        "series": ["resistance,inductance"],
        "penalty": ["h1", "h1:part=1-5,spacing=0.5", "near=l2:prior=@u.csv", "tv:isotropic=false"],
        "nonneg": True,
        "constraint": ["fixed-sum:total=2"],
        "rule": "discrepancy:direction=1,1,1e-2,1",
        "sigma": 0.5,
    }
    text = """
        rule = { kind = "discrepancy", direction = [1, 1, 0.01, 1], sigma = 0.5 }
        data = { file = "z.csv", x = 1, y = "Re Z", uncertainty = { file = "e.npy" }, exclude = [1, 2] }
        [model]
        kernel = { kind = "debye", series = ["resistance", "inductance"] }
        constraints = ["nonneg", { kind = "fixed_sum", total = 2 }]
        [penalties]
        h1 = "h1"
        h1_2 = { kind = "h1", part = "1-5", spacing = 0.5 }
        near = { kind = "l2", prior = { file = "u.csv" } }
        tv = { kind = "tv", isotropic = false }
    """
    description = from_options(flags)
    assert description == describe(tomllib.loads(text))
    assert description.files() == [Path("z.csv"), Path("e.npy"), Path("u.csv")]


def test_fixed_weights_may_go_by_name_as_in_a_result():
    def with_eta(text):
        return describe(tomllib.loads(f'{LEAST}b = "l2"\n[rule]\neta = {text}'))

    assert with_eta("{ b = 2.0, a = 1.0 }") == with_eta("[1.0, 2.0]")
    with pytest.raises(InputError, match="one weight for each penalty: a, b"):
        with_eta("{ a = 1.0, c = 2.0 }")


scalars = st.one_of(st.booleans(), st.integers(-99, 99), st.floats(allow_nan=False), st.text())
calls = st.fixed_dictionaries({"kind": st.just("tv")}, optional={"option": scalars | st.lists(scalars)})


@given(st.dictionaries(st.text(), calls, min_size=1), st.text() | st.integers(1, 9))
def test_a_written_problem_reads_back_the_same_and_in_order(penalties, y):
    folder = Path.cwd().resolve()
    contents = {"data": {"file": "g.csv", "y": y}, "model": {"psf": "../p.png"}, "penalties": penalties}
    first = describe(contents, folder / "problem.toml")
    again = describe(
        tomllib.loads(problem_text(first, folder, [Path("a\nb = 1.py")])), folder / "problem.toml"
    )
    assert list(again.penalties.items()) == list(first.penalties.items()) and again.data == first.data
    assert again.model.psf.file == folder.parent / "p.png"


@pytest.mark.parametrize(
    ("model", "rule", "kind"),
    [
        ({}, {"sigma": 1}, "choose"),
        ({"fidelity": "least-squares"}, {}, "choose"),
        ({"fidelity": {"kind": "huber", "threshold": 1}}, {}, "balancing"),
        ({"fidelity": "l1"}, {"eta": [1]}, "fixed"),
        ({}, "l-curve", "l_curve"),
    ],
)
def test_the_default_rule_suits_the_fidelity(model, rule, kind):
    contents = tomllib.loads(LEAST)
    assert describe(contents | {"model": contents["model"] | model, "rule": rule}).rule.kind == kind


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST.replace("matrix", "matirx"), "Did you mean 'matrix'"),
        (LEAST.replace("penalties", "penalty"), "Did you mean 'penalties'"),
        (LEAST.replace("file", "fiel"), r"\[data\] has no key 'fiel'. Did you mean 'file'"),
        (LEAST.replace('"K.npy"', '{ file = "K.mat", kye = "K" }'), "Did you mean 'key'"),
        (LEAST.replace("[model]", "[model]\ny = 2"), r"belongs under \[data\]"),
        (LEAST.replace("[model]", "x = 1.5\n[model]"), "data.x: should be a name or a whole number"),
        (LEAST.replace('"l1"', "{ order = 2 }"), "penalties.a: should be a name"),
        (LEAST.replace('file = "g.csv"', ""), "data.file is missing"),
        (LEAST + "[bootstrap]\nlevel = 95", "bootstrap.level should be less than 1"),
        ('plugin = "my.py"\n' + LEAST, "never runs code"),
        (LEAST.replace("[model]", "[model]\nnonneg = true"), r'constraints = \["nonneg"\]'),
        (LEAST.replace("g.csv", r"C:\Users\g.csv"), "paths with /"),
        (LEAST.replace("g.csv", r"D:\data\g.csv"), "paths with /"),
        ("format_version = 3\nnew = 1\n" + LEAST, "Upgrade"),
        (LEAST + "b = l2\n", "line 7"),
    ],
)
def test_a_wrong_problem_file_is_told_what_is_wrong(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8-sig")
    with pytest.raises(InputError, match=f"p.toml.*{message}"):
        read_problem(tmp_path / "p.toml")


@given(st.sets(st.integers(0, 40), min_size=1))
def test_places_read_back(indices):
    indices = np.array(sorted(indices))
    np.testing.assert_array_equal(ranges.positions(ranges.spelt(indices, 99), 41, "places"), indices)


def test_ranges():
    np.testing.assert_allclose(ranges.points("log:1e-2:1:3", "grid"), [0.01, 0.1, 1])
    np.testing.assert_allclose(ranges.points("lin:1:-1:3", "grid"), [1, 0, -1])
    assert ranges.positions("1, 4-", 5, "places").tolist() == [0, 3, 4]
    assert not ranges.is_range(r"C:\grids\T.csv") and not ranges.is_range("time: s")

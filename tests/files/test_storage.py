import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed
from cvxtikh.files import storage
from tests.traces import with_rate

VERSION_1 = Path(__file__).parents[1] / "version_1"
PART = {"shape": [30], "grid": [], "density": False, "quadrature": None}


def assert_same(a, b):
    if is_dataclass(a):
        for field in fields(a):
            if field.compare:
                assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert list(a) == list(b)
        assert_same(tuple(a.values()), tuple(b.values()))
    elif isinstance(a, tuple):
        assert isinstance(b, tuple)
        for x, y in zip(a, b, strict=True):
            assert_same(x, y)
    else:
        np.testing.assert_array_equal(a, b, strict=True)


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture(scope="module")
def fit():
    problem = ct.problems.example2(30)
    return ct.balancing(ct.Model(problem.K, problem.g, {"z": ct.penalties.l1(), "a": ct.penalties.l2()}))


def test_a_rules_result_comes_back_exactly(fit, tmp_path):
    file = ct.save(fit, tmp_path / "new" / "folder")
    assert file == tmp_path / "new" / "folder" / "result.json"
    assert list(json.loads(file.read_text())["eta"]) == ["z", "a"]
    assert_same(ct.load(file), fit)
    assert_same(ct.load(str(file.parent)), fit)


@settings(max_examples=40)
@given(
    u=arrays(float, array_shapes(max_side=3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    numbers=arrays(float, (3, 2)),
    names=st.lists(st.text(), min_size=2, max_size=2, unique=True),
    note=st.text(),
)
def test_any_selection_comes_back_from_strict_json(fit, u, numbers, names, note):
    history = tuple(ct.Step(row, row[0], row[::-1], row[1]) for row in numbers)
    fit = replace(
        fit, solution=replace(fit.solution, u=u), names=tuple(names), history=history, notes=(note,)
    )
    text = json.dumps(storage.encode(fit))
    assert_same(storage.decode(json.loads(text, parse_constant=refuse)), fit)


def test_a_result_of_version_1_opens():
    fit = ct.load(VERSION_1)
    assert (fit.rule, fit.names, fit.delta, fit.delta_source) == ("discrepancy", ("size",), 1.0, "given")
    # K is the identity and g = (3, 4), so u = g / (1 + eta) and the residual is 5 eta / (1 + eta).
    np.testing.assert_allclose(fit.u, [2.4, 3.2], rtol=1e-5)
    np.testing.assert_allclose(fit.eta, [0.25], rtol=1e-5)
    assert fit.history[-1].phi == fit.solution.fidelity


def test_a_result_of_version_2_opens_and_rebuilds_its_model():
    fit = ct.load(VERSION_1.with_name("version_2"))
    assert fit.noise.outliers.tolist() == [7] and list(fit.parts) == ["u"]
    index = np.arange(40.0)
    g = np.where(index < 20, 1, 3) + 0.05 * np.sin(index**2) + 2 * (index == 7)
    model = ct.Model(np.repeat(np.eye(10), 4, axis=0), g, {"edges": ct.penalties.tv()})
    np.testing.assert_allclose(ct.refined(model, fit).solve(fit.eta).u, fit.u, rtol=1e-8)


def test_nothing_is_replaced_unasked_or_by_half(fit, tmp_path, monkeypatch):
    file = tmp_path / "fit.json"
    file.write_text("mine")
    with pytest.raises(ct.InputError, match="force=True"):
        ct.save(fit, file)

    def disk_full(path, record):
        path.write_text("{")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(ct.InputError, match="No space"):
        patch.setattr(storage, "write_json", disk_full)
        ct.save(fit, file, force=True)
    assert file.read_text() == "mine" and list(tmp_path.iterdir()) == [file]
    assert_same(ct.load(ct.save(fit, file, force=True)), fit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4, "u": "elsewhere"}, "version 4.*Upgrade"),
        ({"format_version": "1"}, "damaged"),
        ({"format": "other"}, "not a result"),
        ({"format": "cvxtikh-batch"}, "many data sets"),
        ({"u": [1.0]}, "damaged"),
        ({"u": [None] * 30}, "not finite"),
        ({"psi": {"z": 1}}, "lacks 'a'"),
        ({"phi": None}, "damaged"),
        ({"parts": {"a": PART | {"shape": [29]}}}, "do not add up"),
        ({"parts": {"a": PART | {"grid": [[1, 2]]}}}, "grid does not suit"),
        ({"parts": {"a": PART | {"shape": [-30]}}}, "damaged"),
        ({"history": [{"eta": [1], "psi": [1, 2], "phi": 1, "criterion": 1}]}, "1 values stand for 2"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(fit, tmp_path, change, message):
    (tmp_path / "result.json").write_text(json.dumps(storage.encode(fit) | change))
    with pytest.raises(ct.InputError, match=message):
        ct.load(tmp_path)


def test_a_missing_or_cut_file_is_refused(fit, tmp_path):
    with pytest.raises(ct.InputError, match="cannot be read"):
        ct.load(tmp_path)
    file = ct.save(fit, tmp_path)
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(ct.InputError, match="damaged"):
        ct.load(file)
    with pytest.raises(ct.InputError, match="not Solution"):
        ct.save(fit.solution, tmp_path / "other.json")


@pytest.fixture(scope="module")
def nonlinear():
    fit = fixed(with_rate(link="log"), [1e-3])
    return replace(fit, solution=replace(fit.solution, scans={"rate": np.array([[0, 1, 2], [9, 3, 7.5]])}))


def test_parameters_or_a_link_come_back_exactly_and_need_version_3(nonlinear, tmp_path):
    assert_same(ct.load(ct.save(nonlinear, tmp_path)), nonlinear)
    solution = replace(nonlinear.solution, scans={})
    changes = ({"log_u": None}, {"parameters": {}}, {"log_u": None, "parameters": {}})
    records = [storage.encode(replace(nonlinear, solution=replace(solution, **each))) for each in changes]
    assert [record["format_version"] for record in records] == [3, 3, 1]
    assert not records[2].keys() & {"parameters", "scans", "log_u"}


@pytest.mark.parametrize(
    "change",
    [
        {"parameters": {"rate": "NaN"}},
        {"parameters": {"rate": [1, 2]}},
        {"parameters": 3},
        {"scans": {"other": [[1], [2]]}},
        {"scans": {"rate": [1, 2]}},
        {"scans": {"rate": [[], []]}},
        {"log_u": [0.0]},
        {"log_u": [1e3] * 20},
    ],
)
def test_damaged_parameters_scans_or_logarithms_are_refused(nonlinear, tmp_path, change):
    (tmp_path / "result.json").write_text(json.dumps(storage.encode(nonlinear) | change))
    with pytest.raises(ct.InputError, match="damaged"):
        ct.load(tmp_path)

import csv
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import cvxtikh as ct

DECAYS = "solve decays.csv --sets columns --x time --kernel exponential --penalty l2 --nonneg"


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_failed_sets_are_named_and_the_rest_written(cli, drawn, lab):
    t, a, b, c = np.loadtxt("decays.csv", delimiter=",", skiprows=1).T
    lines = [f"{t[k]},{a[k]},0,{'oops' if k == 5 else b[k]},{c[k]}" for k in range(len(t))]
    Path("decays.csv").write_text("\n".join(["time,=A1,blank,B,@C", *lines]))
    outcome = cli(DECAYS, 3)
    assert "1 of 4 data sets failed" in outcome.err and "3 solved, 1 failed" in outcome.out
    assert "1 set (3), for which u = 0" in outcome.out
    sets = rows("out/sets.csv")
    assert [(row["set"], row["label"], row["status"]) for row in sets] == [
        ("2", "'=A1", "solved"),
        ("3", "blank", "solved"),
        ("4", "B", "failed"),
        ("5", "'@C", "solved"),
    ]
    assert "all zero" in sets[1]["message"] and "decays.csv, line 7, column 4" in sets[2]["message"]
    u, long = np.load("out/solution.npy"), np.loadtxt("out/solution.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(long[:, -1], u[[0, 1, 3]].ravel())
    assert np.isnan(u[2]).all() and not u[1].any() and (sets[1]["eta l2"], sets[1]["sum"]) == ("", "0.0")
    assert long[u[[0, 3]].argmax(axis=1), 1] == pytest.approx([0.02, 0.08], rel=0.15)
    record = json.loads(Path("out/result.json").read_text())
    assert record["sets"][3]["eta"] == {"l2": float(sets[3]["eta l2"])} and record["failed"] == 1
    assert [entry["empty"] for entry in record["sets"]] == [False, True, False, False]
    assert "every data set is all zero" in cli(f"{DECAYS} --only 3 --force", 1).err


def test_if_every_set_fails_nothing_is_written(cli, lab):
    assert "Every data set failed" in cli(f"{DECAYS} --rule discrepancy --delta 1e-9", 1).err
    assert not Path("out").exists()


@pytest.mark.parametrize("corner", ["depth", ""])
def test_a_log_has_its_times_in_the_first_row(cli, lab, corner):
    text = ",".join([corner, *map(str, np.linspace(0.002, 0.4, 200))]) + "\n" + Path("log.csv").read_text()
    Path("timed.csv").write_text(text)
    flags = "--sets rows --label 1 --kernel exponential --penalty l2 --eta 1"
    cli(f"solve timed.csv --x 1 {flags}")
    cli(f"solve log.csv --x lin:0.002:0.4:200 {flags} --out plain")
    np.testing.assert_array_equal(np.load("out/solution.npy"), np.load("plain/solution.npy"))
    assert [row["label"] for row in rows("out/sets.csv")] == ["1500.0", "1500.5", "1501.0"]
    Path("timed.csv").write_text(text.replace("1.500500000000000000e+03", ""))
    assert "row 3 of the data, column 1" in cli(f"solve timed.csv --x 1 {flags} --force", 1).err


def test_a_sheet_that_was_passed_over_is_in_the_warnings(cli, lab):
    book = openpyxl.Workbook()
    book.active.append(["time", "A"])
    sheet = book.create_sheet("second")
    for row in np.loadtxt("decay.dat").tolist():
        sheet.append(row)
    book.save("book.xlsx")
    for which in ("--y 2", "--sets columns"):
        shown = cli(f"solve book.xlsx --x 1 {which} --kernel exponential --penalty l2 --eta 1 --force").out
        assert "so sheet 'second' was read" in shown


def test_the_same_command_resumes(cli, lab, monkeypatch):
    with_data, last = ct.Model.with_data, np.loadtxt("log.csv", delimiter=",")[-1, 1:]

    def interrupted(model, g):
        if np.array_equal(g, last):
            raise KeyboardInterrupt
        return with_data(model, g)

    with monkeypatch.context() as patch:
        patch.setattr(ct.Model, "with_data", interrupted)
        assert "same command to resume" in cli(DECAYS, 130).err
    assert "3 solved, 0 failed; 2 taken from an interrupted run" in cli(DECAYS).out
    assert not list(Path("out").glob(".*"))


def test_a_plugin_reaches_the_workers_for_a_stack_of_images(cli, lab):
    Path("mine").mkdir()
    Path("mine/lab_tools.py").write_text("def half(x): return x / 2")
    Path("mine/my.py").write_text(
        "import cvxpy as cp, cvxtikh, lab_tools\n"
        "def size(u): return lab_tools.half(cp.sum_squares(u))\n"
        "ready = cvxtikh.penalties.l2()"
    )
    stack = np.load("image.npy") * np.array([1, 2, 3])[:, None, None]
    np.save("stack.npy", stack)
    own = "--plugin mine/my.py --penalty size --penalty ready"
    cli(f"solve stack.npy --sets pages --kernel identity {own} --eta 1,1 --jobs 2")
    np.testing.assert_allclose(np.load("out/solution.npy"), stack / 3)

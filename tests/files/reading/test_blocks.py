"""Tables among settings, blocks and trailers, laid out as instruments do it."""

import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cvxtikh.errors import InputError
from cvxtikh.files.reading import (
    SeveralTablesError,
    UnknownKeyError,
    read_array,
    read_table,
    read_tables,
)

VALUES = np.column_stack([np.arange(12, 0, -1) * 10.5, np.arange(12) + 0.25, -np.arange(12) - 0.125])


def rows(form):
    return "".join(form.format(*row, n=number) + "\n" for number, row in enumerate(VALUES))


def commas(text):
    return text.replace(".", ",")


ZVIEW = "\"  Freq (Hz)    Ampl   Time(Sec)   Z'(a)    Z''(b)   Err\"\n"
# For each maker: the text, the key, the columns that hold VALUES, and their units.
LAYOUTS = {
    "Autolab": (
        '"Z60W Data File: Version 1.1"\n""\n""\n0,2,0,1,0.1,10000\n12\n' + ZVIEW + rows("{},0,0,{},{},0"),
        None,
        {"Freq": "Hz", "Z'(a)": "", "Z''(b)": ""},
    ),
    "ZPlot, old": (
        '"Raw Data"\nDate: 12-17-2019    Time: 16:24:35\n1.7 sccm CO, 1.5 sccm N2, 800 C\n"Frequency"\n'
        "0,3,0,1,300,0.005\n79\n" + ZVIEW + rows("{}, 0.01, {n}, {}, {}, 5"),
        None,
        {"Freq": "Hz", "Z'(a)": "", "Z''(b)": ""},
    ),
    "ZPlot": (
        "ZPLOT2 ASCII\n  Data Points:   12\n  Freq(Hz)\tZ'(a)\tZ''(b)\tErr\nEnd Comments\n"
        + rows("{}\t{}\t{}\t0"),
        None,
        {"Freq": "Hz", "Z'(a)": "", "Z''(b)": ""},
    ),
    "Autolab Nova": (
        "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω)\n" + commas(rows("{n};{};{};{}")),
        None,
        {"Frequency": "Hz", "Z'": "Ω", "-Z''": "Ω"},
    ),
    "CH Instruments": (
        "Sept. 1, 2019   14:20:11\nA.C. Impedance\nNote: \n\nInit E (V) = 0\nQuiet Time (sec) = 2\n\n"
        "Freq/Hz, Z'/ohm, Z\"/ohm, Phase/deg\n\n" + rows("{}, {}, {}, -1.5"),
        None,
        {"Freq": "Hz", "Z'": "ohm", 'Z"': "ohm"},
    ),
    "VersaStudio": (
        "<Action0>\nName=EIS\nLimits1,Value=4.3\n</Action0>\n\n<Segment1>\nType=2\n"
        "Definition=Point #, Frequency(Hz), Z Real, Z Imag, ActionId, 0\n"
        + rows("{n},{},{},{},1")
        + "</Segment1>\n"
        "\n<Graph1>\nXAxis=3\n</Graph1>\n",
        "Segment1",
        {"Frequency": "Hz", "Z Real": "", "Z Imag": ""},
    ),
    "Ivium": (
        "Method=Impedance\nTitle=Scan 1\0\0\nprimary_data\n3\n12\n" + rows(" {}  {}  {}") + "ocpdata\n2\n3\n"
        " 0.0  0.1\n 1.0  0.2\n 2.0  0.3\n",
        "primary_data",
        {1: None, 2: None, 3: None},
    ),
    "Gamry, with commas, and stopped": (
        "EXPLAIN\nVDC\tPOTEN\t-5,0E-002\tT\tDC (V)\nOCVCURVE\tTABLE\t3\n\tPt\tT\tVf\n\t#\ts\tV\n"
        "\t0\t1,250\t3\n\t1\t2,500\t3\n\t2\t3,750\t3\nEOC\tQUANT\t-0,29\tOpen Circuit (V)\nZCURVE\tTABLE\n"
        "\tPt\tFreq\tZreal\tZimag\tRange\n\t#\tHz\tohm\tohm\t#\n"
        + commas(rows("\t{n}\t{}\t{}\t{}\t9"))
        + "EXPERIMENTABORTED\tTOGGLE\tT\tExperiment Aborted\n",
        "zcurve",
        {"Freq": "Hz", "Zreal": "ohm", "Zimag": "ohm"},
    ),
    "PicoQuant": (
        "#PicoHarp 300  Histogram   2021-03-22 04:00 PM\n#channels per curve\n12\n#display curve no.\n"
        "0\t1\t2\t\n#ns/channel\n0.0040\t0.0040\t0.0040\t\n#counts\n" + rows("{}\t{}\t{}\t"),
        None,
        {1: None, 2: None, 3: None},
    ),
    "Becker & Hickl": (
        "  Title : dye\n  Date : 02-14-2011\n\n*BLOCK 1 Decay  ( Time[ns]  No_of_photons )\n"
        + rows("{} 7")
        + "*END\n\n"
        "*BLOCK 2 Decay  ( Time[ns]  No_of_photons )\n" + rows("{} {}") + "*END\n",
        "block 2 decay",
        {"Time": "ns", "No_of_photons": ""},
    ),
    "Bruker minispec": (rows("{n}\t{}\t{}"), None, {2: None, 3: None}),
    "Magritek": ("time (ms),real (uV),imag (uV)\n" + rows("{},{},{}"), None, {"time": "ms", "real": "uV"}),
    "SAXS, with a trailer": (
        "Sample description: lysozyme\nSample:   c= 4.5 mg/ml  Code: 12\n"
        + rows("  {:e}   {:e}   {:e}")
        + "creator: radaver\nrange-from: 1\nParent(s): 1.dat 2.dat\n",
        None,
        {1: None, 2: None, 3: None},
    ),
    "SAXS, with a count": ("Lysozyme\n  12\n" + rows("{} {} {}"), None, {1: None, 2: None, 3: None}),
    "SAXS, with comments": (
        "### DATA:\n# Columns: q(1/A) I(q) Error\n" + rows("{} {} {}") + '\n### HEADER:\n#{\n#  "n": 3\n#}\n',
        None,
        {"q": "1/A", "I(q)": "", "Error": ""},
    ),
    "Anton Paar": (
        "Project:\tgel\n\n"
        + "".join(
            f"Result:\tSweep {k}\nInterval and data points:\t1\t12\n"
            "Interval data:\tPoint\tAngular Frequency\tStorage Modulus\tLoss Modulus\tStatus\n\t\t\t\t\t\n"
            "\t\t[rad/s]\t[Pa]\t[Pa]\t\n" + rows("\t{n}\t{}\t{}\t{}\tDy_auto") + "\n"
            for k in (1, 2)
        ),
        2,
        {"Angular Frequency": "rad/s", "Storage Modulus": "Pa", "Loss Modulus": "Pa"},
    ),
    "TA Instruments": (
        "Filename\tgel\nGap\t500 µm\n\n[step]\nTime sweep - 1\nTime\tTorque\ns\tµN.m\n"
        + rows("{}\t{}")
        + "\n[step]\nFrequency sweep - 2\nAngular frequency\tStorage modulus\tLoss modulus\nrad/s\tPa\tPa\n"
        + rows("{}\t{}\t{}"),
        "Frequency sweep - 2",
        {"Angular frequency": "rad/s", "Storage modulus": "Pa", "Loss modulus": "Pa"},
    ),
    "Eco Chemie": (
        "Procedure : scan\nt = 73.4 s\n f/Hz \t Z'/Ohm \t -Z''/Ohm \t\n 12 \n" + rows(" {}\t {}\t {}\t"),
        None,
        {"f": "Hz", "Z'": "Ohm", "-Z''": "Ohm"},
    ),
    "PalmSens": (
        "Date and time:,2025-01-01 12:00:00\nNotes:\n,,,,\n"
        + "".join(
            f"CH {k}: Fixed at 12 freqs\nfreq / Hz,Z' / Ohm,Cs / µF\n" + rows("{},{},{}") for k in (1, 2)
        ),
        2,
        {"freq": "Hz", "Z'": "Ohm", "Cs": "µF"},
    ),
    "Zahner": (
        "File...: a.ism\nCurrent...: 12mA, Ampl: 5mV\n\nNumber   Frequency/Hz   Impedance/Ohm   Phase/deg\n"
        + rows("{n:4d}   {:E}   {:E}   {:E}"),
        None,
        {"Frequency": "Hz", "Impedance": "Ohm", "Phase": "deg"},
    ),
    "Keysight": (
        "!Date: Monday\nBEGIN CH1_DATA\nFrequency(Hz), |Z|(Ohm)-data\n" + rows("{:+e}, {:+e}") + "END\n",
        None,
        {"Frequency": "Hz", "|Z|": "Ohm"},
    ),
    "Origin": (
        "Frequency\tZ'\t-Z''\nHz\tΩ cm2\tΩ cm2\n\tcell 1\tcell 1\n" + rows("{}\t{}\t{}"),
        None,
        {"Frequency": "Hz", "Z'": "Ω cm2", "-Z''": "Ω cm2"},
    ),
    "LabVIEW": (
        "Samples\t12\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n" + rows("{}\t{}"),
        None,
        {"X_Value": "", "Voltage": ""},
    ),
    "Edinburgh": (
        "Labels,dye,IRF,\nXaxis,Time,Time,\n"
        + "".join(f"{name},0.5,0.5,\n" for name in ("Start", "Stop", "Step", "Repeats", "Dwell Time"))
        + "\n"
        + rows("{},{},{},"),
        None,
        {"Time": "", "dye": "", "IRF": ""},
    ),
    "control characters in a setting": (
        "*IDENTIFICATION\n  ID : \x04Setup & Data\x04\n*END\n\n" + rows("{} {}"),
        None,
        {1: None, 2: None},
    ),
    "Xepr": (
        "\nindex\tTime [ns]\tIntensity [V]  Real\n\n" + rows("{n}\t{}\t{}"),
        None,
        {"Time": "ns", "Intensity Real": "V"},
    ),
    "SANS, with rows of settings": (
        "MON CNT  LAMBDA  DIST\n 1e+08  6.00  13.17\nA1(mm)  A2(mm)  A1A2 DIST(m)  TYPE\n 50.0  12.7  14.9\n"
        "The 4 columns are | Q (1/A) | I(Q) (1/cm) | std. dev. (1/cm) | sigmaQ|\n" + rows("{} {} {} 0.1"),
        None,
        {"Q": "1/A", "I(Q)": "1/cm", "std. dev.": "1/cm"},
    ),
    "SAXS, with a count among numeric settings": (
        "Lysozyme\n  12  0  0  0\n  0.0  267.0  0.0  1.0  0.1542\n"
        + rows("{} {} {}")
        + '<?xml version="1.0"?>\n',
        None,
        {1: None, 2: None, 3: None},
    ),
    "SAXS, with JSON below": (
        "  q_nm^-1  I  Error\n12\n" + rows("{} {} {}") + '\n### HEADER:\n\n{\n  "I0": 12.5\n}\n',
        None,
        {"q": "nm^-1", "I": "", "Error": ""},
    ),
    "a rule and a count below": (
        "t in s;y in V\n" + rows("{};{}") + "----------\n12 points, 3.2 s\n",
        None,
        {"t": "s", "y": "V"},
    ),
    "rows with a tag": (
        "Setup, sweep\nDataName, f, a, b\n" + rows("DataValue, {}, {}, {}") + "Finished at noon\n",
        None,
        {"f": "", "a": "", "b": ""},
    ),
    "Mantid": ("# X , Y , E\n1\n" + rows("{},{},{}"), None, {"X": "", "Y": "", "E": ""}),
    "PowerSuite": ("Frequency\t Zre\t Zimg\r\n" + rows("{}\t {}\t {}\r"), None, {"Frequency": "", "Zre": ""}),
    "TopSpin": (
        "12 points for Peak 1,  Peak Point at 4.7 ppm\nT1  =  2.9s\n\n  tau  integral  intensity\n\n"
        + rows("  {}s  {}  {}"),
        None,
        {"tau": "s", "integral": "", "intensity": ""},
    ),
    "SPEC": (
        "#S 1  ascan\n#L time  T  monitor\n"
        + rows("{n} 1 2")
        + "\n#S 2  ascan\n#L Q  I  err\n"
        + rows("{} {} {}"),
        2,
        {"Q": "", "I": "", "err": ""},
    ),
    "full-width brackets, and padding": (
        "time\uff08ms\uff09,signal\0\0\n" + rows("{},{}"),
        None,
        {"time": "ms", "signal": ""},
    ),
    "units given twice": ("t (s),Z/Ohm\ns,-\n" + rows("{},{}"), None, {"t": "s", "Z": "Ohm"}),
    "two bare blocks": (rows("{} {}") + "\n" + rows("{} {} {}"), 2, {1: None, 2: None, 3: None}),
    "titles alone": ("Run 1\n" + rows("{} 1") + "Run 2\n" + rows("{} {}"), "Run 2", {1: None, 2: None}),
    "a sum below": ("t,y\n" + rows("{},{}") + "Total,69\n", None, {"t": "", "y": ""}),
}


@pytest.mark.parametrize("maker", LAYOUTS)
def test_layouts(saved, maker):
    text, key, columns = LAYOUTS[maker]
    path = saved(text.replace("\n", "\r\n"))
    table = read_table(path, key=key)
    for expected, (name, unit) in zip(VALUES.T, columns.items(), strict=False):
        assert_array_equal(table.column(name), expected)
        assert unit is None or table.units[table.index(name)] == unit
    for other in read_tables(path):
        assert not other.spoilt
        assert_array_equal(read_table(path, key=other.key).values, other.values)


def test_a_setting_names_no_columns(saved):
    assert read_table(saved("Parent(s): a.dat b.dat\n" + rows("{} {} {}"))).names == ()


def test_several_tables_are_listed(saved):
    path = saved(LAYOUTS["Gamry, with commas, and stopped"][0])
    with pytest.raises(SeveralTablesError, match=r"ZCURVE \(12 x 5, from line 13: Pt, Freq") as caught:
        read_table(path)
    assert caught.value.keys == ("OCVCURVE", "ZCURVE")
    rest, sweep = caught.value.tables
    assert rest.column("T").tolist() == [1.25, 2.5, 3.75]
    assert sweep.settings["VDC"].startswith("POTEN")
    assert len(sweep.trailer) == 1
    with pytest.raises(UnknownKeyError, match="Did you mean 'ZCURVE'"):
        read_table(path, key="ZCURV")


def test_a_comment_parts_two_tables_only_if_it_names_other_columns(saved):
    first = "# time volts\n" + rows("{n} {}")
    with pytest.raises(SeveralTablesError, match=r"time, volts.*freq, ohms"):
        read_table(saved(first + "# freq ohms\n" + rows("{} {}")))
    assert read_array(saved(first + first)).shape == (24, 2)
    assert read_table(saved(first + first), key=2).line == 15
    assert read_array(saved(first + "# lamp changed\n12 1\n13 2\n14 3\n")).shape == (15, 2)


def test_a_smaller_table_above_the_data_is_not_hidden(saved):
    rest = "REST\n\tt\tV\n" + rows("\t{n}\t{}")
    path = saved(rest + "SWEEP\n\tPt\tf\ta\tb\n" + rows("\t{n}\t{}\t{}\t{}"))
    assert read_table(path).key == "SWEEP"
    assert [table.key for table in read_tables(path)] == ["REST", "SWEEP"]


def test_a_table_inside_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "runs.zip", "w") as archive:
        archive.writestr("notes.txt", "1 2")
        archive.writestr("day/run.txt", LAYOUTS["titles alone"][0])
    with pytest.raises(SeveralTablesError) as caught:
        read_table(tmp_path / "runs.zip", key="day/run.txt")
    assert_array_equal(read_array(tmp_path / "runs.zip", key=caught.value.keys[1]), VALUES[:, :2])


@pytest.mark.parametrize(
    ("heading", "width"),
    [
        ("Time calibration: 2.5E-02ns/ch\n", (0.025, "ns")),
        ("#channels\n12\n#ns/channel\n0.0040\n#counts\n", (0.004, "ns")),
        ("01.02.2020 10:11\nchannels\n12\ncurve no.\n0\nns/channel\n0.1\ncounts\n", (0.1, "ns")),
        ("Time calibration = 1.1E-10 sec/ch\n", (1.1e-10, "s")),
        ("$MEAS_TIM:\n100 101\n$DATA:\n0 11\n", None),
        ("# Resolution = 16 ps\n", (16, "ps")),
        ("Bin width (ps)\t12,5\ncounts\n", (12.5, "ps")),
        ("Exposure: 3 ms\n", None),
    ],
)
def test_the_width_of_a_channel(saved, heading, width):
    table = read_table(saved(heading + rows("{n}")))
    assert table.channel_width == width
    assert table.xy()[1].tolist() == list(range(12))


@settings(max_examples=150)
@given(
    st.sampled_from([",", "\t", " ", ";"]),
    st.integers(1, 3),
    st.integers(0, 11),
    st.integers(0, 2),
    st.sampled_from(["abc", "O.5", "1.2.3", "#DIV/0!", "overflow", "5 V", "NaN"]),
    st.sampled_from(["\n", "\n\n"]),
)
def test_a_spoilt_row_is_never_taken_for_a_trailer_or_a_title(
    tmp_path_factory, mark, width, row, column, typo, end
):
    cells = VALUES[:, :width].astype(str).tolist()
    cells[row][column % width] = typo
    lines = ["Gain: 3", mark.join("xyz"[:width]), *map(mark.join, cells), "", "End of run"]
    path = tmp_path_factory.getbasetemp() / "spoilt.txt"
    path.write_text(end.join(lines))
    # A word on top of a single column cannot be told from its name.
    if (width, row, typo) != (1, 0, "abc"):
        with pytest.raises(InputError):
            read_array(path)


@pytest.mark.parametrize(
    ("file", "key", "shape", "columns"),
    [
        ("data/eis_exports/exampleDataGamry.DTA", "ZCURVE", (72, 11), {"Freq": 3, "Zimag": 5}),
        ("data/eis_exports/exampleDataBioLogic.mpt", None, (43, 18), {"freq": 1, "-Im(Z)": 3}),
        ("data/eis_exports/exampleDataParstat.txt", None, (812, 8), {"Frequency": 4, "Zim": 6}),
        ("data/eis_exports/Circuit1_EIS_1.z", None, (48, 9), {"Freq": 1, "Z''": 6}),
        ("data/tcspc/irf.txt", None, (4096, 2), {"Chan": 1}),
    ],
)
def test_measured_files(data, file, key, shape, columns):
    table = read_table(data.parent / file, key=key)
    assert table.values.shape == shape
    assert {name: table.index(name) + 1 for name in columns} == columns


def test_a_spoilt_last_row_with_a_time_of_day_is_no_trailer(saved):
    text = "day,t,y\n" + rows("2024-01-05 10:30,{},{}") + "2024-01-05 10:31,abc,16\n"
    table = read_table(saved(text))
    assert table.column("y")[-1] == 16
    with pytest.raises(InputError, match="line 14, column 2"):
        table.column("t")


def test_a_row_of_units_is_recognised_from_the_table_of_units(saved):
    table = read_table(saved("delay,gradient,phase\nmsec,G/cm,mdeg\n" + rows("{},{},{}")))
    assert (table.quantities, table.units) == (("delay", "gradient", "phase"), ("msec", "G/cm", "mdeg"))

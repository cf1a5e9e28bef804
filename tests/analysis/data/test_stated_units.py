"""A stated unit is obeyed wherever it stands, rules a column out, or is said not to be understood."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.files.reading import read_table
from tests import exports
from tests.exports import Z, csv, f, ns, t, table
from tests.exports import echoes as g

PGSE = "pulsed-gradient:duration=0.002,separation=0.1"
q = t / 2000
intensity = 1 + 100 * np.exp(-300 * q**2)
error = 0.1 + intensity / 100


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def write(**texts):
    for name, text in texts.items():
        Path(name).write_text(text, encoding="utf-8")


def said(setup):
    return "\n".join(setup.chosen)


@pytest.mark.parametrize(
    ("header", "size"), [("Gradient (G/cm)", 0.01), ("# g [mT/m]", 1e-3), ("G\nT/m", 1), ("G mT/m", 1e-3)]
)
def test_a_file_of_points_has_its_unit(built, header, size):
    write(G=table(header, t / 1e3 / size))
    assert_same(built(table("", g), f"--x @G --kernel {PGSE}").data.x, t / 1e3)


@pytest.mark.parametrize(
    ("header", "flags", "expected", "unit"),
    [
        ("Gradient (G/cm)", f"--kernel2 {PGSE}", 0.01, "T/m"),
        ("Time (us)", "--kernel2 exponential", 1, "us"),
        ("Time (us)", "--kernel2 exponential --x-unit ms", 1e-3, "ms"),
        ("", "--kernel2 exponential --x-unit 2ms", 2, "ms"),
    ],
)
def test_the_second_axis_has_its_own_unit(built, header, flags, expected, unit):
    x2 = np.arange(1.0, 7)
    write(x=table("Time (ms)", t[:8]), x2=table(header, x2))
    flags += " --kernel exponential --x @x --x2 @x2 --grid log:1:99:4 --grid2 log:1e-9:9:4"
    axis = built(table("", *np.outer(1 / x2, g[:8])), flags).data.x2
    assert_same(axis.points, expected * x2)
    assert axis.unit == unit


@pytest.mark.parametrize(
    ("text", "delays"),
    [("10m\n50m\n1s\n2\n", [0.01, 0.05, 1, 2]), ("500u\n20m\n1.5s\n2s\n", [5e-4, 0.02, 1.5, 2])],
)
def test_a_list_of_delays_is_in_seconds(built, text, delays):
    write(vdlist=text)
    data = built(table("", [-1, -0.8, 0.8, 1]), "--kernel recovery --x @vdlist").data
    assert_same(data.x, delays)
    assert data.x_unit == "s"


def test_a_grid_is_converted_to_the_unit_of_the_kernel(built):
    grid = np.geomspace(1, 1e3, 12)
    write(grid=table("T (s)", grid / 1e3))
    assert_same(built(csv("t (ms),signal", t, g), "--kernel exponential --grid grid").forward.points, grid)
    write(grid=table("tau [ms]", grid))
    assert_same(built(exports.IMPEDANCE["prefixes"], "--kernel debye --grid grid").forward.points, grid / 1e3)


@pytest.mark.parametrize(
    "text",
    [
        csv("T (K),t (ms),signal", 298 + t / 4e3, t, g),
        csv("T/°C,t/ms,signal", 25 + t / 4e3, t, g),
        csv("T_K,t_ms,signal", 298 + t / 4e3, t, g),
        csv("bath (K),wait (ms),signal", 298 + t / 4e3, t, g),
        csv("time ms,signal", t, g),
        csv("Time unit: ms\ntime,signal", t, g),
        table("##XUNITS=ms", t, g),
        "".join(f"{time:.7g} ms,{value:.7g}\n" for time, value in zip(t, g, strict=True)),
        csv("time (ms),signal,fit,residual", t, g),
        table("time (ms) signal (V) fit (V)", t, g, separator=" "),
    ],
    ids=lambda text: text[:20],
)
def test_the_time_is_found_with_its_unit(built, text):
    data = built(text, "--kernel exponential").data
    assert_same([data.x, data.g], [t, g])
    assert data.x_unit == "ms"


_dfr = np.column_stack([f, Z.real, -Z.imag, *np.ones((6, len(f)))])


@pytest.mark.parametrize(
    "text",
    [
        csv("f (Hz),|Z| (Ohm),Phase (mrad)", f, abs(Z), 1e3 * np.angle(Z)),
        csv("f,|Z|,Phase\nHz,Ohm,mdeg", f, abs(Z), 1e3 * np.angle(Z, deg=True)),
        csv("F (HZ),|Z| (OHM),PHASE (MRAD)", f, abs(Z), 1e3 * np.angle(Z)),
        csv('"Frequency\n(kHz)","Real\n(Ohm)","Imaginary\n(mOhm)"', f / 1e3, Z.real, 1e3 * Z.imag),
        csv("f,|Z| dB,Phase [Grad]", f, 20 * np.log10(abs(Z)), np.angle(Z, deg=True)),
        csv("f,Mag,Phase (deg.)", f, abs(Z), np.angle(Z, deg=True)),
        csv("f,Z (real part),Z (imaginary part)", f, Z.real, Z.imag),
        csv("f,Mod (Z),Phase (Z)", f, abs(Z), np.angle(Z, deg=True)),
        csv("f (Hz),Magnitude (dB),Phase (deg)", f, 20 * np.log10(abs(Z)), np.angle(Z, deg=True)),
        table("Freq\tZ'\tZ''\tTemp\nkHz\tOhm\tOhm\tK", f / 1e3, Z.real, Z.imag),
        table("Freq Z' Z'' Temp\nkHz Ohm Ohm K", f / 1e3, Z.real, Z.imag, separator=" "),
        table("Re(Z)/Ohm\t-Im(Z)/Ohm\tfreq/Hz\tEce/V\t|Ece|/V", Z.real, -Z.imag, f),
        table("\0" * 16 + "H\0\0\0\nPeaks=false\n<\7\0\0\nTitle=1\nprimary_data\n3\n36", Z.real, Z.imag, f),
        table("VERSION8.0\n 36\n 1", _dfr.ravel(), trailer=" 0\n"),
    ],
    ids=lambda text: repr(text[:30]),
)
@pytest.mark.filterwarnings("error")
def test_an_impedance_is_read_as_its_file_states(built, text):
    data = built(text, "--kernel debye").data
    assert_same([data.x, data.g], [f, Z])


def test_the_unit_of_a_phase_may_be_given(built):
    text = table("", f, abs(Z), 1e3 * np.angle(Z))
    assert_same(built(text, "--kernel debye --modulus 2 --phase 3 --phase-unit mrad").data.g, Z)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("q,I,I_err,q_err", [error, q / 20]),
        ("q,I,q_err,I_err", [q / 20, error]),
        ("Q,I,Qdev,Idev", [q / 20, error]),
        ("q,I(q),sigma(q)", [error]),
        ("q,I,sigma(q),sigma(I)", [q / 20, error]),
        ("q,I,ref,ref_err,I_err", [q + 1, q, error]),
        ("q,I (1/cm),error (1/m)", [100 * error]),
        ("q,I,error (%)", [100 * error / intensity]),
        ("q,I,rel. error", [error / intensity]),
        ("t\n 120 0 0 0 1 120 0\n 0 0 0 0\n 3 (F12.5,2E16.6)", [error, q / 20]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_uncertainty_is_that_of_the_data_and_in_their_unit(built, header, columns):
    text = table(header, q, intensity, *columns, separator=" " if "\n" in header else ",")
    data = built(text, "--kernel pair-distance").data
    assert_same([data.x, data.g, data.uncertainty], [q, intensity, error])
    assert not data.x_label.isdecimal()


@pytest.mark.parametrize("header", ["q,I,dq", "q,I,q_err", "q,I (1/cm),T (K)"])
def test_another_column_is_no_uncertainty(built, header):
    assert built(csv(header, q, intensity, q / 20), "--kernel pair-distance").data.uncertainty is None


@pytest.mark.parametrize(("header", "values"), [("sd (mV)", 1e3 * error), ("sd [%]", 100 * error / abs(g))])
def test_a_file_of_uncertainties_has_its_unit(built, header, values):
    write(sd=table(header, values))
    setup = built(csv("t,signal (V)", t, g), "--kernel exponential --uncertainty @sd")
    assert_same(setup.data.uncertainty, error)


def test_histograms_side_by_side_take_their_times_from_the_channels(built):
    header = "#PicoHarp 300\n#channels per curve\n300\n#ns/channel\n0.05\t0.1\t0.1\n#counts"
    text = table(header, exports.flash, exports.photons, exports.photons // 2)
    data = built(text, "--kernel exponential --y 2 --response data.txt --response-y 1").data
    assert_same(data.x, ns[data.places])
    assert_same(data.g, exports.photons[data.places])
    assert_same(data.options["response_times"], ns / 2)


def test_a_unit_that_is_not_understood_is_said(built):
    assert "'jiffies', which is not understood" in said(
        built(csv("t [jiffies],y", t, g), "--kernel recovery")
    )
    assert "none come from column 3" in said(built(csv("t,y,t_err", t, g, t / 99), "--kernel recovery"))
    with pytest.warns(UserWarning, match="is in digits, which cannot be converted to V"):
        built(csv("t,y [V],error [digits]", t, g, error), "--kernel exponential")
    with pytest.warns(UserWarning, match="gon, which is no known angle"):
        built(csv("f,|Z|,phase [gon]", f, abs(Z), 64 * np.angle(Z)), "--kernel debye")
    write(irf=table("t [jiffies]\tIRF", ns, exports.flash))
    with pytest.warns(UserWarning, match="are in jiffies, but those of the data in ns"):
        built(table("t [ns]\tcounts", ns, exports.photons), "--kernel exponential --response irf")


def test_a_decay_over_another_quantity_keeps_its_unit(built):
    with pytest.warns(UserWarning, match="give --x-unit J"):
        assert built(csv("dose (J),signal", t, g), "--kernel exponential").forward.axis.unit == "J"


def test_penalties_of_ones_own_take_a_file_of_points_as_it_stands(built):
    write(f=table("f (kHz)", f))
    with pytest.warns(UserWarning, match="give --x-unit kHz"):
        setup = built(table("", Z.real, Z.imag), "--x @f --y 1 --imag 2 --kernel debye --penalty h1")
    assert_same(setup.data.x, f)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (csv("2theta (deg),I", q, intensity), "pair-distance", "deg is no unit of that"),
        (csv("T (K),signal", t, g), "exponential", "K is no unit of that"),
        (csv("t,signal (dB)", t, g), "exponential", "logarithmic scale"),
        (csv("f,log|Z|,phase (deg)", f, np.log10(abs(Z)), np.angle(Z)), "debye", "logarithmic scale"),
        (csv("f,|Z|,phase [mV]", f, abs(Z), 64 * np.angle(Z)), "debye", "mV, which is no known angle"),
        (csv("f,|Z|,phase", f, abs(Z), np.angle(Z)), "debye --phase-unit ms", "no angle"),
        (csv("f,Re (Ohm),Im (uF)", f, Z.real, Z.imag), "debye", "cannot be converted to Ohm"),
        (csv("f,Z',Z''", f, Z.real).replace("\n", ",\n"), "debye", "column 3 (Z'') is empty"),
        (csv("t (ms),y", t, g), "exponential --grid other", "cannot be converted to ms"),
        (table("", g), "pair-distance --x @other", "nm is no unit of that"),
        (table("#ns/channel: 0.1", exports.flash, exports.photons), "exponential", "2 curves"),
        (table("VERSION8.0\n 36\n 1", _dfr.ravel()[:99]), "debye", "36 frequencies, but holds 11"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_a_unit_rules_out_is_refused(cli, text, flags, cause):
    write(data=text, other=table("r (nm)", t))
    assert cause in cli(f"solve data --kernel {flags}", 1).err


def test_a_blur_with_another_step_is_doubted(built):
    text = csv("t (ns),signal", ns, exports.photons)
    write(same=csv("t (ps),psf", [-100, 0, 100], [1, 2, 1]), other=csv("t (ps),psf", [-1, 0, 1], [1, 2, 1]))
    with warnings.catch_warnings(action="error"):
        built(text, "--psf same")
    with pytest.warns(UserWarning, match="is 0.001 ns, but that of the data 0.1"):
        built(text, "--psf other")


def test_a_sentence_is_no_header(tmp_path):
    (tmp_path / "data").write_text(table("Decay of the second sample, as measured", t, g, separator=" "))
    assert "Decay" not in read_table(tmp_path / "data").names


def test_named_axes_are_no_shape():
    class Labelled(np.ndarray):
        dims = ("row", "column")

    assert ct.Model(np.eye(5).view(Labelled), np.arange(5.0), [ct.penalties.l2()]).shape == (5,)

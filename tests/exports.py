"""Simulated measurements, laid out as instruments and their programs export them.

The signals come from closed forms, and not from the operators under test.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_random = np.random.default_rng(0)


class Export(NamedTuple):
    """A file, its flags, and its spectrum's total and position: the mean, or on a log grid the median."""

    text: str
    flags: str
    position: float
    total: float | None = None


def noisy(values, sigma):
    return values + sigma * _random.standard_normal(np.shape(values))


def table(header, *columns, separator="\t", trailer=""):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    lines = [separator.join(f"{value:.7g}" for value in row) for row in rows]
    return "\n".join([header] * bool(header) + lines) + "\n" + trailer


def csv(header, *columns):
    return table(header, *columns, separator=",")


def _count(values, first=1):
    return np.arange(len(values)) + first


# R = 5 ohm, and an arc of 40 ohm at 0.02 s.
f = np.geomspace(1e4, 0.1, 36)
Z = 5 + 40 / (1 + (2j * np.pi * f * 0.02) ** 0.9)
Z = noisy(Z.real, 0.05) + 1j * noisy(Z.imag, 0.05)
_re, _im, _mod, _deg = Z.real, Z.imag, np.abs(Z), np.angle(Z, deg=True)
_clock = np.cumsum(1 + 1 / f)
_current = noisy(0 * f, 1)

#: Each of these holds f and Z.
IMPEDANCE = {
    "minus in the header": table("# freq/Hz Re(Z)/Ohm -Im(Z)/Ohm", f, _re, -_im, separator=" "),
    "minus unsaid": table("", f, _re, -_im),
    "rows before the sweep": "0\t0\t0\n" * 50 + table("", f, _re, _im),
    "an aborted sweep": table("", f, _re, _im, trailer="0.08\t0\t0\n0.06\t0\t0\n"),
    "blank rows before the sweep": csv("E (V),f (Hz),Zre,Zim\n0.1,,,\n0.2,,,", _current, f, _re, _im),
    "settings and two tables": table("Meter\t7\nGain\t2\n\nRest", range(5), 0.1)
    + table("\nSweep\nf\tre\tim", f, _re, _im, trailer="End\n"),
    "double quotes": table(
        "A.C. Impedance\n\nInit E (V) = 0.8\n\nFreq/Hz, Z'/ohm, Z\"/ohm, Z/ohm, Phase/deg\n",
        *(f, _re, _im, _mod, _deg),
        separator=", ",
    ),
    "decimal commas": table(
        "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s)",
        *(_count(f), f, _re, -_im, _mod, -_deg, _clock),
        separator=";",
    ).replace(".", ","),
    "a quoted header": csv(
        '"Data File: Version 1.1"\n""\n0,2,0,1,0.1,10000\n36\n'
        "\"  Freq(Hz)  Ampl  Bias  Time(Sec)  Z'(a)  Z''(b)  GD  Err  Range\"",
        *(f, 0, 0, 0, _re, _im, 0, 0, 0),
    ),
    "other real parts": csv(
        "<Segment1>\nType=2\nDefinition=Point #, I(A), Elapsed Time(s), Frequency(Hz), I Real, I Imag, "
        "Z Real, Z Imag, 0",
        *(_count(f, 0), _current, _clock, f, (0.01 / Z).real, (0.01 / Z).imag, _re, _im),
    ),
    "modulus and phase": table(
        "Number\tFrequency/Hz\tImpedance/Ohm\tPhase/deg\tSignificance\tTime/s",
        *(_count(f), f, _mod, _deg, 1, _clock),
    ),
    "minus the phase": csv("f,|Z|,neg. Phase / rad", f, _mod, -np.angle(Z)),
    "frequency last": table("Z1 /ohm\tZ2 /ohm\tfreq. /Hz", _re, _im, f),
    "beside the permittivity": table(
        "Sample 3\n Freq. [Hz]\t Eps'\t Eps''\t Zs' [Ohms]\t Zs'' [Ohms]",
        *(f, (1 / Z).imag / f, (1 / Z).real / f, _re, _im),
    ),
    "beside the admittance": table(
        "freq/Hz\tRe(Y)/Ohm-1\tIm(Y)/Ohm-1\tRe(Z)/Ohm\t-Im(Z)/Ohm", f, (1 / Z).real, (1 / Z).imag, _re, -_im
    ),
    "prefixes": csv("f,ReZ,ImZ\nkHz,ohm,mohm", f / 1e3, _re, 1e3 * _im),
    "angular": csv("omega (rad/s),Real,Imaginary", 2 * np.pi * f, _re, _im),
    "an index": csv(",frequency_hz,z_real_ohm,minus_z_imag_ohm", _count(f, 0), f, _re, -_im),
    "traces": csv(
        "Frequency (Hz),Trace 1: Impedance: Real (Ω),Trace 1: Impedance: Imaginary (Ω),Trace 2: Q",
        *(f, _re, _im, _im / _re),
    ),
    "resistance and reactance": csv("Frequency,Voltage,Resistance,Reactance", f, _current, _re, _im),
    "another language": csv("频率,实部,虚部", f, _re, -_im),
    "unnamed, with a modulus": table("", f, _clock, _re, _im, _mod, _deg),
    "unnamed, with settings": table("", f, 0.01, 0, _re, _im),
}

# A decay of 100 that lasts 50 ms, in two channels.
t = np.linspace(2, 400, 120)
echoes = noisy(100 * np.exp(-t / 50), 0.2)
_idle = noisy(0 * t, 0.2)
_turned = (echoes + 1j * _idle) * np.exp(2.1j)

#: Each of these holds t and the echoes.
DECAYS = {
    "signal first": csv("signal,time", echoes, t),
    "two unnamed channels": csv("", t, echoes, _idle),
    "with their modulus": table("", t, echoes, _idle, np.abs(_turned)),
    "not phased": csv("Time (ms),Real,Imaginary", t, _turned.real, _turned.imag),
    "sections": table("[Parameters]\nEchoes=120\n\n[Data]\nX\tY\tReal\tImaginary", t, 0, echoes, _idle),
    "numbered": table("No.\tTime [ms]\tAmplitude [%]", _count(t), t, echoes),
    "with a fit": table("Time/ms;Intensity;Fit;Residual", t, echoes, echoes - _idle, _idle, separator=";"),
    "a dash for a unit": csv("time,signal\nms,-", t, echoes),
    "a 1 for a unit": csv("time,signal\nms,1", t, echoes),
    "beside a count rate": table('Angle [°] :\t90\n\n"Correlation"', t, echoes, 0, 0)
    + table('\n"Count Rate"', np.arange(1, 257) / 8, noisy(np.full(256, 50), 2), 0, 0),
}

_delay = np.geomspace(1e-3, 5, 30)
_relaxed = np.exp(-_delay / 0.4)

_omega = np.geomspace(300, 0.03, 25)
_G = 2e3 * 0.5j * _omega / (1 + 0.5j * _omega)
_storage, _loss = noisy(_G.real, 0.005 * np.abs(_G)), noisy(_G.imag, 0.005 * np.abs(_G))

# A sphere of radius 30, whose mean distance is 36/35 of that.
_q = np.linspace(0.008, 0.3, 150)
_sphere = 100 * (3 * special.spherical_jn(1, 30 * _q) / (30 * _q)) ** 2
_error = 0.01 * _sphere + 0.01
_scattered = noisy(_sphere, _error)

# Pairs at 3.5 nm, with a depth of 0.3 and a decaying background; the mean over orientations is by quadrature.
_us = np.linspace(-0.12, 2.6, 171)
_z, _r = np.linspace(0, 1, 400)[:, None], 3.5 + 0.15 * special.ndtri(np.linspace(0.02, 0.98, 25))
_pairs = np.cos(np.multiply.outer(_us, (1 - 3 * _z**2) * 2 * np.pi * 52.04 / _r**3)).mean(axis=(1, 2))
_trace = noisy((0.7 + 0.3 * _pairs) * np.exp(-0.1 * np.abs(_us)), 0.003)

_gauss = np.linspace(1, 50, 24)
_b = (2.6752e8 * _gauss / 100 * 2e-3) ** 2 * (0.1 - 2e-3 / 3)
_attenuated = noisy(np.exp(-_b * 1e-9), 0.002)

# A lifetime of 3 ns after a Gaussian flash, in channels of 0.1 ns of which the last are dead.
ns = 0.1 * np.arange(300)
_live = ns < 27
flash = _random.poisson(2e4 * np.exp(-(((ns - 4) / 0.2) ** 2) / 2) + 2) * _live
_glow = np.exp(-(ns - 4.1) / 3 + (0.2 / 3) ** 2 / 2) * special.ndtr((ns - 4.1) / 0.2 - 0.2 / 3)
photons = _random.poisson(2e4 * _glow + 10) * _live

# A Gaussian cloud of deviation 8, whose radial profile has the mean 8 sqrt(2 / pi).
_pixel = np.arange(40)
_projection = noisy(np.sqrt(2 * np.pi) * 8 * np.exp(-(_pixel**2) / 128), 0.02)

_COUNTS = "--kernel exponential --fidelity poisson"
SPECTRA = {
    "impedance": Export(IMPEDANCE["minus in the header"], "--kernel debye", 0.02, 40),
    "a blocking electrode": Export(table("", f, _re, _im - 100 / f), "--kernel debye", 0.02, 40),
    "decay": Export(DECAYS["not phased"], "--kernel exponential", 50, 100),
    "inversion": Export(table("", _delay, noisy(10 - 20 * _relaxed, 0.02)), "--kernel recovery", 0.4, 10),
    "saturation": Export(
        csv("Delay (s),Integral", _delay, noisy(10 - 10 * _relaxed, 0.02)), "--kernel recovery", 0.4, 10
    ),
    "a poor inversion": Export(
        table("", _delay, noisy(10 - 18 * _relaxed, 0.02)), "--kernel recovery --baseline", 0.4, 9
    ),
    "moduli in rad/s": Export(
        table(
            "Name:\t\t\tgel 1\nNumber of Data Points:\t\t\t25\n\nMeas. Pts.\tAngular Frequency\t"
            "Storage Modulus\tLoss Modulus\tLoss Factor\n\t[1/s]\t[Pa]\t[Pa]\t[1]",
            *(_count(_omega), _omega, _storage, _loss, _loss / _storage),
        ),
        "--kernel maxwell",
        0.5,
        2e3,
    ),
    "moduli in Hz": Export(
        table(
            "[step]\nFrequency sweep - 1\nG'\tG\"\tTan(delta)\tFrequency\nMPa\tkPa\t\tHz",
            *(_storage / 1e6, _loss / 1e3, _loss / _storage, _omega / (2 * np.pi)),
        ),
        "--kernel maxwell",
        0.5,
        2e-3,
    ),
    "scattering": Export(
        table("Sample: lysozyme", _q, _scattered, _error, separator="   ", trailer="creator: average\n"),
        "--kernel pair-distance",
        30 * 36 / 35,
    ),
    "scattering with a mask": Export(
        csv("<X>,<Y>,<dY>,<dX>\n0.004,0,0,0\n0.006,0,0,0", _q, _scattered, _error, _q / 50),
        "--kernel pair-distance",
        30 * 36 / 35,
    ),
    "DEER": Export(table("", _us, _trace), "--kernel dipolar", 3.5, 0.3),
    "raw DEER": Export(
        table(
            "index\tTime [ns]\tIntensity [] (real)\tIntensity [] (imag)",
            *(_count(_us), 1e3 * (_us + 0.12), 8e4 * _trace, 6e4 * _trace),
        ),
        "--kernel dipolar",
        3.5,
        3e4,
    ),
    "b-values": Export(csv("b-value (s/m^2),Integral", _b, _attenuated), "--kernel diffusion", 1e-9, 1),
    "gradients": Export(
        table("Point\tGradient [G/cm]\tExpt", _count(_b), _gauss, _attenuated),
        "--kernel pulsed-gradient:duration=0.002,separation=0.1",
        1e-9,
        1,
    ),
    "a projection": Export(table("", _pixel, _projection), "--kernel abel", 8 * np.sqrt(2 / np.pi)),
    "counts beside their prompt": Export(
        table("Time calibration: 1.0E-01ns/ch\n\nChan\tPrompt\tDecay", _count(ns), flash, photons),
        f"{_COUNTS} --response data.txt",
        3,
    ),
    "counts alone": Export(
        table("#Histogram Data\n#channels per curve\n300\n#ns/channel\n0.1000\n#counts", photons), _COUNTS, 3
    ),
}

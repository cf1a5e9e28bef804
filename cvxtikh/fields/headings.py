"""The headings by which the columns of instruments' files are known. A field may define more of its own."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_PRIMES = str.maketrans({"\u2032": "'", "\u2019": "'", "\u00b4": "'", "`": "'", '"': "''", "\u201d": "''"})
_MINUS = r"(?:[-\u2212\u2013]\s*(?![-\d])|(?:minus|neg(?:ative|\.)?)[ _]?)"
_UNIT = r"(?:\s*[(\[](?P<bracketed>.*)[)\]]|(?:\s*[/,_]\s*|\s+in\s+|\s+)(?P<bare>\S+))?"


@dataclass(frozen=True)
class Heading:
    """The ways to head the column of one measured quantity.

    Attributes
    ----------
    spellings
        A regular expression for them, in any case, without a sign or a unit.
    unit
        The unit of a column whose heading names none.
    measured_in
        One unit of each other dimension that the quantity may have. If there is such a unit, or a `unit`,
        a column that states a unit of any further dimension holds something else.
    """

    name: str
    spellings: str
    unit: str = ""
    measured_in: tuple[str, ...] = ()

    def matches(self, column_name: str) -> bool:
        return self._match(column_name) is not None

    def stated_unit(self, column_name: str) -> str:
        """The unit in a name that matches, if it has one."""
        match = self._match(column_name)
        return (match["bracketed"] or match["bare"] or "").strip() if match else ""

    def _match(self, column_name: str) -> re.Match[str] | None:
        text = unicodedata.normalize("NFKC", column_name.translate(_PRIMES)).translate(_PRIMES).strip()
        # What comes before a colon names the sample or the trace.
        return re.fullmatch(f"(?:.*: )?{_MINUS}?(?:{self.spellings}){_UNIT}", text, re.IGNORECASE)


def matches(headings: Iterable[Heading], column_name: str) -> bool:
    """Whether a column has any of these headings."""
    return any(heading.matches(column_name) for heading in headings)


def is_negated(column_name: str) -> bool:
    """Whether a column holds minus its quantity, as ``-Im(Z)`` does."""
    return bool(re.match(rf"{_MINUS}\S", column_name.strip(), re.IGNORECASE))


def uncertain_quantity(quantity: str) -> str:
    """What an uncertainty belongs to: ``q`` for ``q_err``, ``sigma_q`` or ``dq``; else an empty string."""
    rest, count = re.subn(rf"{_ERROR}|dev$|res(?:olution)?$|^(?:delta|d|Δ)", "", quantity, flags=re.I)
    return rest.strip(" _.") if count else ""


def _part_of_impedance(words: str, marks: str) -> str:
    # Re(Y) or Im(C) is a part of something else, and the (a) of Z'(a) is no unit.
    alone = rf"(?:{words})(?![ _]?\(?(?:y|c|m|eps\w*)\b)"
    z = "(?:zs?|impedance)"
    words_first = rf"(?:{words})(?: of)?[ _.]*[(\[{{]?{z}[)\]}}]?"
    return rf"{words_first}|{z}[ _.]*\(?(?:{words})\)?|{z}{marks}(?:\([ab]\))?|{alone}"


TIME = Heading("time", r"t|(?:[a-z]+[12]?[ _]?)?times?|tau|delays?|lag|t[ie]|zeit|temps", measured_in=("s",))
CHANNEL = Heading("channel", r"chan\w*|ch|bin")
FREQUENCY = Heading("frequency", r"f|fr[eé]q[a-z]*\.?|(?:applied|test) freq[a-z]*|nu", "Hz", ("1/s",))
ANGULAR = Heading("angular frequency", r"w|ω|omega|ang[a-z]*\.?[ _]?freq[a-z]*\.?(?: ω)?", "rad/s", ("1/s",))
POSITION = Heading("position", r"x|r|pos[a-z]*|pixel|radius|distance")
LOGARITHM = Heading("logarithm", r"(?:log(?:10)?|lg|ln)(?:\b|_|f).*")

SIGNAL = Heading(
    "signal",
    r"signal|data|counts?|decay|int(?:ensity|egral)?|ampl?(?:itude)?|magneti[sz]ation|echo|correlation"
    r"|i\(q\)|v\(t\)|[yivm]",
)
RESPONSE = Heading("response", r"irf|prompt|lamp|scatter|(?:instrument[ _])?response")
_ERROR = r"err(?:or)?s?|sigma|\u03c3|sd|std[ _.]?(?:dev|err(?:or)?)?|unc[a-z]*"
UNCERTAINTY = Heading("uncertainty", rf"(?:\w+\.?[ _])?(?:{_ERROR})|d[iy]|[a-z](?:err|dev)")
REAL = Heading(
    "real part",
    _part_of_impedance(r"re|real(?:[ _]?part|teil)?", "(?:'|[ _]?r|1|[ _]?prime)") + r"|resistance",
)
IMAGINARY = Heading(
    "imaginary part",
    _part_of_impedance(r"im|img|imag[a-zä]*(?:[ _]part)?", "(?:''|[ _]?i|2|[ _]?double[ _]?prime)")
    + r"|reactance|.*\] \(?imag\w*\)?",
)
MODULUS = Heading(
    "modulus",
    _part_of_impedance(r"mod(?:ulus)?|mag(?:nitude)?|abs|betrag", "(?![ _](?:phase|re|im))")
    + r"|\|[zg]\*?\||complex modulus",
)
PHASE = Heading(
    "phase",
    _part_of_impedance(r"phase(?:[ _](?:shift[ _])?angle| degrees)?|phz|phi|φ|theta|θ|angle|arg", "ph"),
    measured_in=("rad",),
)

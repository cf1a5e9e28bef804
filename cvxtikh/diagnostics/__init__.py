"""Signs that a result should not be taken at face value, for Python and the command line alike."""

from cvxtikh.diagnostics.finding import Finding
from cvxtikh.diagnostics.table import diagnose, is_finding, notes
from cvxtikh.spelling import Spelling

__all__ = ["Finding", "Spelling", "diagnose", "is_finding", "notes"]

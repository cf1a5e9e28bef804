"""The levels below which a number counts as zero, where more than one module needs the same one.

A tolerance that belongs to one method, such as the accuracy at which it stops, is named in that method's
module.
"""

#: Stands in for an exact zero in a denominator or a logarithm.
TINY = 1e-300

#: The relative rounding error of one step of linear algebra, such as a product, a transform or a Cholesky
#: factorisation: a few hundred times the machine's precision. A diagonal that is raised by this share makes a
#: semidefinite matrix safe to factorise.
ROUNDING = 1e-13

#: Two results of longer computations that agree to this share of their terms' size are equal but for
#: rounding, and one that is below this share of its scale is zero.
ACCUMULATED_ROUNDING = 1e-9

#: A penalty or a fidelity that is within this share of its typical value of zero is zero.
NEGLIGIBLE_VALUE = 1e-8

#: The error of a u that has shrunk to nearly zero is measured against this share of its rough size.
VANISHED = 1e-3

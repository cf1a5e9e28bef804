"""The figures of Ito, Jin and Takeuchi's section 4: its Tables 1 and 2, and the numbers of Example 3."""

from typing import NamedTuple

NOISE = (5e-2, 5e-3, 5e-4, 5e-5, 5e-6)


class Row(NamedTuple):
    """The weights and the errors of the rule, the oracle, and the first and the second penalty alone."""

    eta: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]


def _row(*values: float) -> Row:
    return Row((values[0:2], values[2:4], values[4:5], values[5:6]), values[6:])


#: By example and noise level, in the order of the paper's columns.
PAPER = {
    "example1": {
        5e-2: _row(5.89e-3, 9.67e-3, 2.30e-4, 2.05e-3, 6.17e-4, 9.67e-3, 3.50e-2, 2.65e-2, 3.96e-2, 1.07e-1),
        5e-3: _row(3.41e-4, 5.98e-4, 2.34e-5, 3.92e-4, 8.34e-5, 4.51e-4, 2.45e-2, 1.09e-2, 2.70e-2, 9.49e-2),
        5e-4: _row(2.93e-6, 5.41e-6, 2.55e-6, 4.48e-5, 1.26e-6, 5.16e-5, 1.22e-2, 8.86e-3, 1.38e-2, 4.49e-2),
        5e-5: _row(1.19e-7, 2.26e-7, 5.88e-8, 4.36e-6, 8.98e-8, 3.79e-6, 6.91e-3, 5.53e-3, 9.40e-3, 1.68e-2),
        5e-6: _row(4.94e-9, 9.50e-9, 1.93e-10, 6.22e-9, 5.18e-10, 2.8e-7, 4.64e-3, 2.90e-3, 5.29e-3, 5.13e-3),
    },
    "example2": {
        5e-2: _row(2.44e-3, 9.60e-3, 2.81e-3, 1.16e-3, 1.16e0, 3.11e-3, 4.09e-1, 8.57e-2, 1.29e0, 4.58e-1),
        5e-3: _row(7.30e-5, 2.25e-4, 2.59e-4, 1.11e-4, 9.67e-5, 3.13e-5, 1.96e-1, 1.20e-2, 9.00e-1, 2.90e-1),
        5e-4: _row(4.73e-6, 1.27e-5, 2.23e-5, 1.11e-5, 1.27e-5, 4.13e-6, 7.50e-2, 8.18e-3, 6.18e-1, 2.17e-1),
        5e-5: _row(3.29e-7, 8.42e-7, 2.73e-6, 1.28e-6, 1.12e-6, 3.79e-8, 2.01e-2, 4.69e-3, 4.85e-1, 1.66e-1),
        5e-6: _row(2.56e-8, 6.50e-8, 1.60e-7, 9.92e-8, 5.14e-9, 1.25e-9, 1.16e-2, 2.27e-3, 2.62e-1, 9.55e-2),
    },
    "example3": {
        1e-2: _row(4.70e-3, 4.65e-3, 1.26e-2, 1.31e-3, 5.67e-1, 3.51e-3, 2.96e-1, 2.44e-1, 9.21e-1, 3.42e-1),
    },
}

"""The short command beside each field's own tool, on recorded and on simulated cases.

The recorded cases are read from the folder that CVXTIKH_DATA names. On the simulated ones, DeerLab, FreeSAS
and pyimpspec are run if they are installed: ``pip install deerlab freesas pyimpspec cvxopt``.
"""

"""The exit codes, apart from 0 for success and 130 for Ctrl-C."""

MISMATCH = 1
BAD_INPUT = 2
NOT_CONVERGED = 3

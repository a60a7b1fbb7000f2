"""Errors that a person can mend. Each message names the cause and the mend."""


class Problem(Exception):
    """Something could not be done; the command prints the message and exits 1."""


class UsageProblem(Problem):
    """Wrong usage or configuration; the command prints the message and exits 2."""

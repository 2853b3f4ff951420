"""The two ways in which a request fails."""


class InputError(ValueError):
    """The input is wrong; the message names the cause. Exit status 2 on the command line."""


class NoSolutionError(RuntimeError):
    """The input is legal but no solution was found. Exit status 1 on the command line."""


class GuessError(NoSolutionError):
    """No solution was found near a guess, though a search with none might find one."""

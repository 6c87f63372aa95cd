"""The error for anything that a user can put right."""


class UserError(Exception):
    """Its message names the cause and the fix. The command line shows it without a traceback."""

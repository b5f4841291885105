"""One module for each subcommand, named after it, holding a `command`.

`meek --help` imports them all, so they import numpy, pydantic and the like inside functions only.
"""

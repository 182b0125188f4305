"""One module for each command: its docstring, an `EPILOG`, `add_flags(parser)` and `run(flags)`.

`run` imports what it needs itself, so that --help does not wait for JAX.
"""

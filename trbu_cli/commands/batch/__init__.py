"""Many files in one call.

`search` finds them, `tasks` says what a command reads and writes for each, `plan` makes a request
of each, and `run` works through them.
"""

"""`python -m insonify`, for when the `insonify` command is not on the path."""

from insonify.cli import main

main()

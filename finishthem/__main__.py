"""`finishthem` and `python -m finishthem`."""

import sys

from finishthem.shadowing import shadowing_problem


def main() -> None:
    if problem := shadowing_problem():
        sys.exit(f"Error: {problem}")
    from agent import cli

    cli.main()


if __name__ == "__main__":
    main()

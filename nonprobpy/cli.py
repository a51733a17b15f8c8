"""The `nonprobpy` command."""

import argparse
from collections.abc import Sequence

from nonprobpy import __version__
from nonprobpy.demo import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="nonprobpy", description="Corrected estimates from non-probability samples."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="run three estimators on a simulated panel")
    parser.parse_args(arguments)
    print(demo())
    return 0

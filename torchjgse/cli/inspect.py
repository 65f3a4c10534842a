"""``torchjgse inspect``."""

import argparse
from dataclasses import replace

from torchjgse.cli import console
from torchjgse.cli.advice import in_flags
from torchjgse.cli.reading import reading_options
from torchjgse.io import inspect_series


def run(args: argparse.Namespace) -> None:
    """Show how the files are read, without fitting them."""
    account = inspect_series(args.file, **reading_options(args))
    sure = [in_flags(line) for line in account.decisions if line not in account.warnings]
    for line in str(replace(account, decisions=sure)).split("\n"):
        console.say(line)
    for warning in account.warnings:
        console.note(f"torchjgse: warning: {in_flags(warning)}")

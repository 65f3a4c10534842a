"""The options of ``JGSE`` as command-line flags."""

import argparse
from typing import Any

from torchjgse import penalty_names
from torchjgse.cli.adjusting import add_adjusting_options, adjusting_options


def _number_or(number: type[int | float], *words: str) -> dict[str, Any]:
    """Return the settings of a flag that takes a number, or one of some words."""
    metavar = "|".join([*words, "N" if number is int else "X"])

    def convert(text: str) -> Any:
        try:
            return text if text in words else number(text)
        except ValueError:
            kind = "a whole number" if number is int else "a number"
            raise argparse.ArgumentTypeError(
                f"expected {' or '.join([*words, kind])}, not {text!r}"
            ) from None

    return {"type": convert, "metavar": metavar}


def _one_of(*words: str) -> dict[str, Any]:
    return {"choices": words, "metavar": "|".join(words)}


_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "lags": (_number_or(int, "auto"), "how many earlier rows drive a row"),
    "max_lags": (_number_or(int), "the most lags that --lags auto tries"),
    "incomplete": (
        _one_of("auto", "drop"),
        "use partly observed rows, or drop each lagged pair with a missing value",
    ),
    "robust": (
        _one_of("none", "winsorize", "rank"),
        "clip outliers, or replace values by their normal scores",
    ),
    "standardize": (
        {"action": argparse.BooleanOptionalAction},
        "without it the graphs depend on the units",
    ),
    "graphs": (_one_of("joint", "transition", "dependence"), "fit both graphs, or one alone"),
    "q": (_number_or(float, "auto", "none"), "the share of node pairs that screening may keep"),
    "phi": (_number_or(float), "the weight of dependence against transition in the joint graph"),
    "subnetworks": (
        _number_or(int, "auto", "none", "louvain", "exact"),
        "how to cut the network, or into how many parts",
    ),
    "penalty": (
        {"choices": penalty_names.NAMES, "metavar": "SHAPE"},
        ", ".join(penalty_names.NAMES),
    ),
    "lambda_b": (_number_or(float, "none"), "the penalty on transitions (default: none, so tuned)"),
    "lambda_omega": (
        _number_or(float, "none"),
        "the penalty on dependences (default: none, so tuned)",
    ),
    "criterion": (_one_of("auto", "bic", "ebic", "cv"), "how to choose the penalties"),
    "fdr": (
        _number_or(float, "none"),
        "keep only the edges that pass at this false discovery rate",
    ),
    "resolution": (_number_or(int), "how many candidates to try per halving of a penalty"),
    "tol": (_number_or(float), "the tolerance of the final fit"),
    "max_iter": (_number_or(int), "the most iterations of the final fit"),
    "strategy": (_one_of("auto", "dense", "tiled"), "tiled never holds a p-by-p matrix"),
    "max_block_size": (_number_or(int), "the most nodes in a subnetwork of a tiled fit"),
    "sparse_output": (
        {"action": argparse.BooleanOptionalAction},
        "whether the saved model gives SciPy sparse arrays in Python",
    ),
    "device": ({}, "cpu, cuda, cuda:1 and so on"),
    "dtype": (_one_of("float64", "float32"), "the precision of screening and of the model"),
    "backend": (_one_of("auto", "numba", "torch"), "compiled CPU kernels, or torch alone"),
    "random_state": (_number_or(int), "the seed of the clusterings and of filling in gaps"),
}
_ALIASES = {"random_state": ["--seed"]}


def add_fitting_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of ``JGSE`` that the command does not set by itself."""
    flags = parser.add_argument_group(
        "fitting", "What is not given keeps the default of JGSE. Each 'auto' is reported."
    )
    for option, (settings, description) in _FLAGS.items():
        names = ["--" + option.replace("_", "-"), *_ALIASES.get(option, [])]
        flags.add_argument(*names, default=None, help=description, **settings)
    add_adjusting_options(parser)


def fitting_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for ``JGSE`` that were given on the command line."""
    import torch  # Not at the top, where it would hold up --help.

    meanings = {"none": None, "float32": torch.float32, "float64": torch.float64}
    given = {option: value for option in _FLAGS if (value := getattr(args, option)) is not None}
    return {
        option: meanings.get(value, value) if isinstance(value, str) else value
        for option, value in given.items()
    } | adjusting_options(args)

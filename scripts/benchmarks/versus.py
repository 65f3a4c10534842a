"""torchjgse beside its peers. Objectives are computed here, in NumPy, from each one's answer."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.inputs import Inputs
from benchmarks.processes import run
from paper.forecasts import fred_md
from tables import print_table
from torchjgse import metrics, simulate

_HEADER = ["problem", "program", "seconds", "times ours", "peak MB", "objective above ours"]
_SLACK = 1e-5

Outputs = dict[str, Any]


def flog(inputs: Inputs) -> None:
    def rows() -> Iterator[list[Any]]:
        for name, problem in inputs.flog().items():
            answers = {"FLOG": run("FLOG", **problem), "MRCE": run("MRCE", **problem)}
            yield from _compare(inputs, name, answers, partial(_joint_objective, **problem))

    print_table("One FLOG fit", _HEADER, rows())


def glasso(inputs: Inputs) -> None:
    name, S = inputs.covariance()

    def rows() -> Iterator[list[Any]]:
        for penalty in (0.1,) if inputs.quick else (0.3, 0.1, 0.03):
            answers = {
                f"graphical_lasso, {backend}": run(
                    "graphical_lasso", S=S, penalty=penalty, backend=backend
                )
                for backend in ("numba", "torch")
            }
            for peer in ("glassoFast", "glasso", "scikit-learn", "gglasso"):
                answers[peer] = run(peer, S=S, penalty=penalty)
            objective = partial(_glasso_objective, S=S, penalty=penalty)
            yield from _compare(inputs, f"{name}, {penalty}", answers, objective)

    print_table("The graphical lasso", _HEADER, rows())


def batch(inputs: Inputs) -> None:
    count = 10 if inputs.quick else 1000
    draws = (simulate(20, 100, transition="empty", seed=seed).series for seed in range(count))
    S = np.stack([np.corrcoef(series.T) for series in draws])
    answers = {name: run(name, S=S, penalty=0.1) for name in ("graphical_lasso", "scikit-learn")}
    rows = _compare(
        inputs, f"{count} of p=20", answers, partial(_glasso_objective, S=S, penalty=0.1)
    )
    print_table("A batch of graphical lassos", _HEADER, rows)


def tuned(inputs: Inputs) -> None:
    """Each program tunes by its own criterion, so F1 takes the place of the objective."""
    network = simulate(3 if inputs.quick else 10, 99)

    def f1(answer: Outputs) -> str:
        linked = abs(answer["B"]) + abs(answer["Omega"])
        return f"{metrics.edge_recovery(linked, network.jag).f1:.2f}"

    def rows() -> Iterator[list[Any]]:
        answers = {name: run(name, series=network.series) for name in ("JGSE", "graphicalVAR")}
        yield from _rows(f"p={len(network.blocks)}, T=100", answers, f1)
        name, series = inputs.returns()
        one_call = run("glasso", S=inputs.covariance()[1], penalty=0.1)
        answers = {"JGSE": run("JGSE", series=series), "one glasso call at 0.1": one_call}
        yield from _rows(f"{name}, p={series.shape[1]}", answers, lambda _: "")
        if inputs.folder and not inputs.quick:
            economy = fred_md(inputs.folder / "data")
            alike = simulate(economy.shape[1], len(economy) - 1).series
            for name, series in (("FRED-MD", economy), ("a simulation of its size", alike)):
                yield from _rows(name, {"JGSE": run("JGSE", series=series)}, lambda _: "")

    print_table("The default, tuned fit", [*_HEADER[:-1], "F1"], rows())


def _compare(
    inputs: Inputs,
    problem: str,
    answers: dict[str, Outputs],
    objective: Callable[[Outputs], np.ndarray],
) -> Iterator[list[Any]]:
    """The first answer is ours. No other may be better, on any item of a batch."""
    ours = objective(next(iter(answers.values())))
    for name, answer in answers.items():
        if "note" not in answer and np.max(ours - objective(answer)) > _SLACK:
            inputs.failures.append(f"{name} has a better objective on {problem}")
    return _rows(problem, answers, lambda answer: f"{np.mean(objective(answer) - ours):.0e}")


def _rows(
    problem: str, answers: dict[str, Outputs], judge: Callable[[Outputs], str]
) -> Iterator[list[Any]]:
    ours = next(iter(answers.values()))
    for name, answer in answers.items():
        if "note" in answer:
            yield [problem, name, "", "", "", answer["note"]]
        else:
            seconds = float(answer["seconds"])
            yield [
                problem,
                name,
                seconds,
                seconds / ours["seconds"],
                round(answer["megabytes"]),
                judge(answer),
            ]


def _glasso_objective(answer: Outputs, S: np.ndarray, penalty: float) -> np.ndarray:
    Omega = (answer["Omega"] + np.swapaxes(answer["Omega"], -1, -2)) / 2
    edges = np.abs(Omega * (1 - np.eye(S.shape[-1]))).sum((-2, -1))
    value = (S * Omega).sum((-2, -1)) - np.linalg.slogdet(Omega)[1] + penalty * edges
    return np.where(np.linalg.eigvalsh(Omega)[..., 0] > 0, value, np.inf)


def _joint_objective(
    answer: Outputs, series: np.ndarray, lambda_b: float, lambda_omega: float
) -> np.ndarray:
    S = np.cov((series[1:] - series[:-1] @ answer["B"]).T, bias=True)
    return _glasso_objective(answer, S, lambda_omega) + 2 * lambda_b * np.abs(answer["B"]).sum()

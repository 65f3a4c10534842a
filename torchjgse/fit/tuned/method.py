"""Find the candidates, choose the levels of a named penalty, and fit at those."""

from dataclasses import replace

from torchjgse.data.moments import Moments
from torchjgse.fit.solution import Choice, Solution, Task
from torchjgse.fit.solving import solve_blocks
from torchjgse.fit.tuned import dense, sparse, tiled, warm_start
from torchjgse.fit.tuned.candidates import Candidates
from torchjgse.fit.tuned.tuning import tune
from torchjgse.solvers.result import Result


def fit(task: Task) -> Solution:
    """Return the network. With both levels given, an earlier fit makes no difference."""
    earlier, settings = task.earlier, task.settings
    if earlier and any(settings.tuned) and warm_start.is_left_open(settings):
        candidates = warm_start.resume(task, earlier)
    else:
        candidates = (tiled if settings.strategy == "tiled" else dense).find_candidates(task)
    if earlier and any(settings.tuned) and warm_start.keeps_levels(earlier, candidates):
        choice = warm_start.carried(earlier, candidates, settings)
    else:
        choice = tune(candidates, task)
    solution = _solve(candidates, choice, task)
    facts = {"choice": choice, "q": candidates.q, "left_out": candidates.left_out}
    return replace(solution, notes=candidates.notes + solution.notes, **facts)  # type: ignore[arg-type]


def _solve(candidates: Candidates, choice: Choice, task: Task) -> Solution:
    """Fit to full tolerance. It starts afresh, so that levels passed by hand give the same fit."""
    if candidates.lists is not None:
        return sparse.solve(candidates.lists, candidates.blocks, choice.levels, task)

    def solve_batch(number: int) -> tuple[Moments, Result]:
        part = candidates.batches[number].pose(task.source, task.settings)
        return part.moments, part.final(choice.levels, task.settings.callback)

    batches = [batch.nodes for batch in candidates.batches]
    return solve_blocks(task, batches, solve_batch, candidates.blocks)

"""Say how a network was fitted, in a paragraph for a paper."""

from torchjgse import __version__
from torchjgse.network import Network, Provenance
from torchjgse.options import asks_for_cuts
from torchjgse.penalty_names import SHARES, STEADY, family

_JGSE = "She, He, Li and Wu (2015)"
_SOURCES = {
    _JGSE: "Joint association graph screening and decomposition for large-scale linear dynamical "
    "systems. IEEE Transactions on Signal Processing 63",
    "Hernandez-Lobato, Hernandez-Lobato and Suarez (2015)": "Expectation propagation in linear "
    "regression models with spike-and-slab priors. Machine Learning 99",
    "Litterman (1986)": "Forecasting with Bayesian vector autoregressions: five years of "
    "experience. Journal of Business and Economic Statistics 4",
    "Friedman, Hastie and Tibshirani (2008)": "Sparse inverse covariance estimation with the "
    "graphical lasso. Biostatistics 9",
    "Benjamini and Hochberg (1995)": "Controlling the false discovery rate. Journal of the Royal "
    "Statistical Society B 57",
}
_, _EP, _MINNESOTA, _GLASSO, _FDR = _SOURCES

_SHAPES = {
    "l1": "an l1 penalty",
    "adaptive": "an adaptive l1 penalty, weighted by a pilot fit",
    "scad": "the SCAD penalty",
    "mcp": "the minimax concave penalty",
    "own": "an adaptive l1 penalty that spares each node's own first lag",
    "minnesota": f"a ridge on own lags and an elastic net on others', after {_MINNESOTA}",
}
_CRITERIA = {
    "bic": "BIC",
    "ebic": "extended BIC",
    "cv": "forward cross-validation",
    "validation": "the error on validation data",
}
_GRAPHS = {
    "joint": "We estimated the lagged (Granger) coefficients and the noise precision matrix",
    "transition": "We estimated the lagged (Granger) coefficients, with uncorrelated noise,",
    "dependence": "We estimated the noise precision matrix, with no lagged coefficients,",
}
_ROBUST = {
    "winsorize": "Values were clipped at 5 robust deviations.",
    "rank": "Values were replaced by their normal scores.",
}


def describe_method(network: Network) -> str:
    """Return the paragraph, followed by its references."""
    facts, software = network.provenance, f"torchjgse {__version__}"
    model = f"a vector autoregression of order {network.lags} in {network.p:,} series"
    if facts is None:
        return f"The network is {model}, read from a module with {software}."
    options = facts.options
    chosen = options.get("lags") == "auto" and family(facts.penalty) != "average"
    sentences = [
        f"{_GRAPHS[options.get('graphs', 'joint')]} of {model}, from {facts.n_pairs:,} complete "
        f"lagged pairs, with {software}.",
        "The order was chosen by extended BIC." * chosen,
        _ROBUST.get(options.get("robust") or "", ""),
        "The series were standardised." * options.get("standardize", True),
        "Partly observed rows were filled in under the model, as missing at random."
        * any(decision.startswith("Filled in") for decision in facts.decisions),
        f"The model allowed for {', '.join(network.adjusted_for)}." * bool(network.adjusted_for),
        *_limits(facts),
        _estimator(facts),
    ]
    if (rate := options.get("fdr")) is not None:
        sentences.append(
            f"Every possible edge was then tested, and those that passed a false discovery rate of "
            f"{rate:g} ({_FDR.replace(' (', ', ')[:-1]}) were refitted without a penalty."
        )
    text = " ".join(filter(None, [*sentences, "The fit did not converge." * (not facts.converged)]))
    cited = [f"{who}. {what}." for who, what in _SOURCES.items() if who.split(" (")[0] in text]
    return f"{text} References: {' '.join(cited)}" if cited else text


def _limits(facts: Provenance) -> list[str]:
    is_cut = asks_for_cuts(facts.options.get("subnetworks", "auto"))
    return [
        f"Screening after {_JGSE} kept a share of {facts.q or 1:.3g} of the node pairs."
        * bool(facts.q),
        "Edges between subnetworks were ruled out." * is_cut,
        "Some edges were ruled out beforehand." * (facts.options.get("forbid") is not None),
        "Series with a unit root could drive no other." * facts.penalty.endswith(STEADY),
    ]


def _estimator(facts: Provenance) -> str:
    name = family(facts.penalty)
    if name == "learned":
        given = ", and on prior weights" * (facts.options.get("prior") is not None)
        return (
            "Each entry had a spike-and-slab prior, whose log-odds were a logistic regression "
            f"on the other edges, the degrees, short paths and shared clusters{given}. That prior "
            "was learned from the data, and the posterior was approximated by expectation "
            f"propagation after {_EP}, with standard errors that allow for changing volatility. "
            "Entries that were likelier than not to be edges were refitted by the lightly "
            f"penalised joint likelihood of {_JGSE}."
        )
    criterion = _CRITERIA.get(facts.criterion or "")
    if name == "average":
        count = sum("member" in row for row in facts.selection)
        return (
            f"The coefficients are an average of {count} models, chiefly ridge regressions after "
            f"{_MINNESOTA}, weighted by {criterion}. The precision matrix is the graphical lasso "
            f"of {_GLASSO}, applied to the residuals."
        )
    stages = "equation by equation, and then the precision" if name in ("own", "minnesota") else ""
    how = (
        f"Coefficients were fitted {stages}," if stages else f"The likelihood of {_JGSE} was fitted"
    )
    share = SHARES.get(facts.penalty.removesuffix(STEADY))
    level = f"chosen by {criterion}" if criterion else "given"
    shrunk = f" Lagged edges were shrunk to {share} of their size." if share else ""
    return f"{how} under {_SHAPES.get(name, name)}, whose strength was {level}.{shrunk}"

"""The leading terms of Theorems 1.2 and 1.3."""

from typing import NamedTuple

from .._validation import require_choice, require_integer, require_positive


class LeadingTerms(NamedTuple):
    matvecs: float
    work: float
    depth: float


class Theorem(NamedTuple):
    name: str
    formulas: tuple[str, str, str]
    """Of products, work and depth. nnz counts the entries plus n + d, and omega is 3."""
    exponents: tuple[float, float, float]
    """The greatest power of 1 / eps in each."""


THEOREMS = {
    "fmm": Theorem(
        "Theorem 1.2",
        ("eps^(-2/3)", "nnz eps^(-2/3) + eps^(-8/3)", "eps^(-2/3)"),
        (2 / 3, 8 / 3, 2 / 3),
    ),
    "svrg": Theorem(
        "Theorem 1.3", ("eps^(-2/3)", "nnz eps^(-2/3) + eps^(-2)", "eps^(-4/3)"), (2 / 3, 2, 4 / 3)
    ),
}


class CitedTerms(LeadingTerms):
    """A run's leading terms, which also say what ran. They still unpack as three numbers."""

    core: str
    sketch: str
    eps: float


def cited_terms(n: int, d: int, nnz: float, eps: float, core: str, sketch: str) -> CitedTerms:
    terms = CitedTerms(*leading_terms(n, d, nnz, eps, core))
    terms.core, terms.sketch, terms.eps = core, sketch, eps
    return terms


def with_sketch(label: str, sketch: str | None) -> str:
    """A method's label for people, since "ball-fmm" alone does not say which sketch ran."""
    words = f"{'no' if sketch == 'none' else sketch} sketch"
    return label if sketch is None or words in label else f"{label} ({words})"


def leading_terms(
    n: int, d: int, nnz: float, eps: float, core: str = "fmm", *, omega: float = 3.0
) -> LeadingTerms:
    """The bounds of Theorem 1.2 (`core="fmm"`) or 1.3 (`"svrg"`), for rows of norm at most 1.

    Constants and logarithms are left out. `omega` is the exponent of matrix multiplication:
    3 for the factorisation that runs here, and below 2.3714 in the paper.
    """
    require_integer("n", n, 1)
    require_integer("d", d, 1)
    require_positive("nnz", nnz, or_zero=True)
    require_positive("eps", eps)
    require_positive("omega", omega)
    require_choice("core", core, ("fmm", "svrg"))
    matvecs = eps ** (-2 / 3)
    products = (nnz + n + d) * matvecs
    if core == "fmm":
        return LeadingTerms(matvecs, products + matvecs ** (omega + 1), matvecs)
    return LeadingTerms(matvecs, products + matvecs**3, matvecs**2)

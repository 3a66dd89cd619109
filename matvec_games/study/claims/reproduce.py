"""Checks every claim, and writes the page, the figures and the rows."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from ..._version import __version__
from ...run.bar import shared_bar
from ..jobs import shared_pool
from ..tables import as_text, write_csv
from . import lower_bound, reuse, sketches, table1, theorems
from .plan import Claim, Finding, Plan

_CHECKS = {
    "theorems": ("Theorems 1.2 and 1.3", theorems.check),
    "sketches": ("The sketches", sketches.check),
    "table1": ("Table 1", table1.check),
    "reuse": ("Sample reuse", reuse.check),
    "lower_bound": ("The lower bound", lower_bound.check),
}
_HEADER = ["claim", "predicted", "measured [95% interval]", "verdict"]
_KEY = (
    "An exponent is that of 1/eps, or of k for a lemma. The paper's bounds hide logarithms, so\n"
    "each may be off by what one logarithm adds over the range measured. A claim agrees if its\n"
    "whole interval fits the prediction, and disagrees if none of it does. It is undecided\n"
    "otherwise, and also while its local slope drifts towards the bound. A control is a case\n"
    "that the claim does not cover, and so should fail."
)
_STYLE = (
    "body{font:16px/1.5 sans-serif;max-width:58em;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "table{border-collapse:collapse}td,th{padding:.3em .8em;border-bottom:1px solid #ccc;"
    "text-align:left}.DISAGREES{color:#b00020;font-weight:bold}"
    ".control{color:#555}.control td:first-child{padding-left:2em}"
)


def reproduce(plan: Plan, out: Path, *, progress: bool) -> str:
    """Returns the table of verdicts, as text."""
    findings = {}
    with shared_bar(progress) as set_title, shared_pool(plan.jobs):
        for place, (name, (title, check)) in enumerate(_CHECKS.items(), 1):
            set_title(f"{title} ({place} of {len(_CHECKS)})")
            findings[name] = finding = check(plan)
            write_csv(out / f"{name}.csv", finding.rows)
            for stem, figure in finding.figures.items():
                figure.savefig(out / f"{stem}.png", dpi=110)
    claims = [claim for finding in findings.values() for claim in finding.claims]
    write_csv(out / "claims.csv", [_row(claim) for claim in claims])
    controls = [
        _row(control)
        | {"claim": claim.name, "control": control.name, "verdict": control.verdict_as_control}
        for claim in claims
        for control in claim.controls
    ]
    write_csv(out / "controls.csv", controls)
    (out / "index.html").write_text(_page(plan, claims, findings), encoding="utf-8")
    table = as_text([_HEADER, *(cells for cells, _ in _lines(claims))], left=len(_HEADER))
    return f"{table}\n\n{_KEY}"


def _row(claim: Claim) -> dict[str, object]:
    measured = claim.measured._asdict() if claim.measured else {}
    return {"claim": claim.name, "predicted": claim.predicted, **measured, "verdict": claim.verdict}


def _lines(claims: list[Claim]) -> Iterator[tuple[list[str], str]]:
    """The cells of each line of the table, and its kind."""
    for claim in claims:
        yield [claim.name, claim.predicted, _figure(claim), claim.verdict], claim.verdict.split()[0]
        for control in claim.controls:
            predicted = "" if control.predicted == claim.predicted else control.predicted
            cells = [predicted, _figure(control), control.verdict_as_control]
            yield [f"  control: {control.name}", *cells], "control"


def _figure(claim: Claim) -> str:
    if claim.measured is None:
        return "too few runs"
    if isinstance(claim.measured.value, int):  # a count has no interval
        return str(claim.measured.value)
    return f"{claim.measured}{', drifting' if claim.is_drifting else ''}"


def _page(plan: Plan, claims: list[Claim], findings: dict[str, Finding]) -> str:
    def line(tag: str, cells: list[str], kind: str = "") -> str:
        return f'<tr class="{kind}">{"".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells)}</tr>'

    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>The paper, measured</title>',
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>',
        "<h1>The paper, measured</h1><p>Karmarkar, O'Carroll and Sidford, <cite>Fast, Parallel, "
        f"Query-Efficient Binary Classification</cite>, checked by matvec-games {__version__} at "
        f"the {plan.size} size, with up to {len(plan.seeds)} seeds.</p><table>",
        line("th", _HEADER),
        *(line("td", cells, kind) for cells, kind in _lines(claims)),
        f'</table><p>{escape(_KEY)} As CSV: <a href="claims.csv">the claims</a> and '
        '<a href="controls.csv">the controls</a>.</p>',
    ]
    for name, finding in findings.items():
        parts.append(f"<h2>{_CHECKS[name][0]}</h2>")
        parts.append(f'<p>{escape(finding.method)} <a href="{name}.csv">Every run</a>.</p>')
        parts += [f'<p><img src="{stem}.png" alt="{stem}">' for stem in finding.figures]
    return "\n".join([*parts, "</html>\n"])

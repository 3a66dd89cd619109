"""The headline of a race: how many times fewer products the default takes than its best rival."""

from statistics import geometric_mean

from .study import Row


def read_out(shape: tuple[int, int]) -> Row:
    """Any user can ask for A's rows or columns one by one, and then needs no more products."""
    return {"method": "read-out", "status": "solved", "matvecs": int(min(shape))}


def headline(rows: list[Row], count: str = "matvecs") -> str:
    """The geometric mean over the cases. Each case's lead is written into the default's row.

    A rival that fell short would need more than it spent, so its count favours it. Where the
    default fell short there is no lead, and the headline says so.
    """
    leads, ours = [], [row for row in rows if row["method"] == "auto"]
    for own in ours:
        others = [row for row in rows if not row["method"].startswith("auto")]
        rivals = [row for row in others if row["case"] == own["case"]]
        if rivals and own["status"] == "solved":
            best = min(rivals, key=lambda row: row[count])
            leads.append(max(best[count], 1) / max(own[count], 1))  # the start may be good enough
            own |= {f"best rival in {count}": best["method"], f"lead in {count}": leads[-1]}
    if not leads:
        return "no case was solved by the default and tried by a rival"
    return (
        f"lead over the best rival, reading out included: {geometric_mean(leads):.2f} times, "
        f"{min(leads):.2f} at worst, on the {len(leads)} of {len(ours)} cases solved"
    )

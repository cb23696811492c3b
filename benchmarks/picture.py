"""The table of engineering.py and rough.py together, and the README's picture of it.

Run: python benchmarks/picture.py
"""

from pathlib import Path

import engineering
import rough
from matplotlib.figure import Figure
from timing import show

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "budgets.png"


def draw_panel(ax, title, rows):
    for place, (_, _, _, ours, peers) in enumerate(rows):
        peer = max(peers, key=peers.get)
        for shift, name, score, colour in [
            (-0.2, "cfo", ours, "#1f5fa8"),
            (0.2, peer, peers[peer], "#b0b0b0"),
        ]:
            bars = ax.barh(place + shift, score, 0.38, color=colour)
            ax.bar_label(bars, [f"{score:.2f} {name}"], padding=3, fontsize=8)
    ax.set_yticks(range(len(rows)), [f"{row.kind}, {row.budget} D" for row in rows])
    ax.set(title=title, xlabel="Share of targets reached", xlim=(0, 1.4), xticks=[0, 0.5, 1])
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)


def draw(rows):
    unseen = [row for row in rows if "tuned" not in row.kind]
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    few, more = figure.subplots(1, 2)
    draw_panel(few, "10 to 20 runs per variable", [row for row in unseen if row.budget <= 20])
    draw_panel(more, "50 to 100 runs per variable", [row for row in unseen if row.budget > 20])
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    found = [row for set_ in (engineering, rough) for k in set_.KINDS for row in set_.compare(k)]
    show(found)
    draw(found)

"""Draw error-rates.png from the tables of docs/error-rates.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

PAGE = Path(__file__).parents[2] / "docs" / "error-rates.md"


def table(title):
    block = PAGE.read_text("utf-8").split(f"### {title}\n")[1].split("\n#")[0]
    rows = [line.strip("| ").split(" | ") for line in block.splitlines() if line.startswith("|")]
    return rows[0], rows[2:]


def sides(cell):
    return [float(rate) for rate in re.findall(r"\d+\.\d", cell)]


normal = {
    (row[0], design): cell
    for header, rows in map(table, ["Normal bounds, small trials", "Normal bounds, larger trials"])
    for row in rows
    for design, cell in zip(header[1:], row[1:], strict=True)
}
permuted = table("Permutation bounds")[1]
ax = Figure(figsize=(7.5, 6), layout="constrained").subplots()
ax.axvspan(2.25, 2.75, color="0.88", label="2.25% to 2.75%")
for label, colour, marker, cells in (
    (
        "normal approximation",
        "#D55E00",
        "x",
        [normal[test, design] for test, design, _ in permuted],
    ),
    ("permutation bounds", "#0072B2", "o", [cell for *_, cell in permuted]),
):
    points = [(rate, place) for place, cell in enumerate(cells) for rate in sides(cell)]
    ax.plot(*zip(*points, strict=True), marker, color=colour, markersize=5, label=label)
ax.set_yticks(range(len(permuted)), [f"{test}: {design}" for test, design, _ in permuted])
ax.set(xlabel="Type I error on each side (%)", xlim=(0, None))
ax.invert_yaxis()
ax.legend(loc="upper right")
ax.figure.savefig("error-rates.png", dpi=90, bbox_inches="tight")
print(f"Drew {len(permuted)} designs.")

"""Printing figures as Markdown."""

from statistics import geometric_mean

Table = dict[str, list[float]]


def show(title: str, columns: list[str], table: Table, digits: int = 1) -> None:
    print(f"\n| {title} | {' | '.join(columns)} | geometric mean |")
    print("|---|" + "--:|" * (len(columns) + 1))
    for name, row in table.items():
        cells = (f"{value:,.{digits}f}" for value in [*row, geometric_mean(row)])
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

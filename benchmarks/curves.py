"""Plots of chances that span many powers of ten."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from benchmarks.support import IMAGES


def log_plot(
    name: str,
    curves: Mapping[str, tuple[Sequence[float], Sequence[float]]],
    *,
    labels: tuple[str, str],
    least: float,
    log_x: bool = False,
) -> str:
    """Save the plot, and give the Markdown that shows it. Zeros are left out."""
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, (xs, ys) in curves.items():
        style = {"marker": "o" if len(xs) < 20 else "", "ls": "--" if "bound" in label else "-"}
        axes.plot(xs, [y or float("nan") for y in ys], label=label, **style)
    axes.set(xlabel=labels[0], ylabel=labels[1], xscale="log" if log_x else "linear")
    axes.set(yscale="log", ylim=(least, 2))
    axes.grid(alpha=0.3)
    axes.legend()
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=100)
    return f"![{labels[1]}](../images/{name}.png)"

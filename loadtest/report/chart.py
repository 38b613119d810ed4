"""Line charts on logarithmic axes, as SVG."""

from collections.abc import Callable
from html import escape
from math import ceil, floor, log10
from typing import NamedTuple

WIDTH, HEIGHT = 760, 340
LEFT, RIGHT, TOP, BOTTOM = 64, 28, 14, 46
COLOURS = ("#1f6feb", "#d1580f", "#1a7f37", "#8250df", "#bf3989", "#6e7781", "#b08800")


class Line(NamedTuple):
    name: str
    points: list[tuple[float, float]]  # x, and a latency in microseconds
    colour: int
    dashed: bool = False


def duration(us: float) -> str:
    for size, unit in ((1e6, "s"), (1e3, "ms")):
        if us >= 0.9995 * size:
            return f"{us / size:.3g} {unit}"
    return f"{us:.3g} µs"


def _scale(low: float, high: float, start: int, end: int) -> Callable[[float], float]:
    span = log10(high / low)
    return lambda value: start + (end - start) * (log10(value / low) / span if span else 0.5)


def _plot(line: Line, x_of: Callable[[float], float], y_of: Callable[[float], float]) -> str:
    colour = COLOURS[line.colour % len(COLOURS)]
    path = " ".join(f"{x_of(x):.1f},{y_of(y):.1f}" for x, y in line.points)
    dots = "".join(
        f'<circle cx="{x_of(x):.1f}" cy="{y_of(y):.1f}" r="2.5" fill="{colour}">'
        f"<title>{escape(line.name)}: {duration(y)}</title></circle>"
        for x, y in line.points
    )
    dash = ' stroke-dasharray="5 4"' if line.dashed else ""
    return f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"{dash}/>{dots}'


def _key(line: Line) -> str:
    colour = COLOURS[line.colour % len(COLOURS)]
    style = f"border-top:2px {'dashed' if line.dashed else 'solid'} {colour}"
    return f'<li><i style="{style}"></i>{escape(line.name)}</li>'


def chart(lines: list[Line], x_ticks: dict[float, str], x_title: str) -> str:
    xs = [*x_ticks, *(x for line in lines for x, _ in line.points)]
    ys = [y for line in lines for _, y in line.points]
    decades = range(floor(log10(min(ys))), ceil(log10(max(ys))) + 1)
    x_of = _scale(min(xs), max(xs), LEFT, WIDTH - RIGHT)
    y_of = _scale(10.0 ** decades[0], 10.0 ** decades[-1], HEIGHT - BOTTOM, TOP)
    parts = []
    for decade in decades:
        y = y_of(10.0**decade)
        parts.append(f'<path class="grid" d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}"/>')
        label = duration(10.0**decade)
        parts.append(f'<text x="{LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    for value, label in x_ticks.items():
        x = x_of(value)
        parts.append(f'<path class="grid" d="M{x:.1f} {TOP}V{HEIGHT - BOTTOM}"/>')
        parts.append(f'<text x="{x:.1f}" y="{HEIGHT - BOTTOM + 18}">{label}</text>')
    parts.append(f'<text x="{(LEFT + WIDTH - RIGHT) // 2}" y="{HEIGHT - 6}">{x_title}</text>')
    parts += [_plot(line, x_of, y_of) for line in lines]
    return (
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" text-anchor="middle" role="img" '
        f'aria-label="Latency against {x_title}">{"".join(parts)}</svg>'
        f'<ul class="key">{"".join(map(_key, lines))}</ul>'
    )

"""A small picture of each covariance model."""

from math import sqrt

from mixcore.distributions.covariance.models import FACTOR, SUBSPACE
from mixcore.models.options import AUTO
from mixcore.plots.style import PALETTE

_VOLUMES = {"E": (1, 1, 1), "V": (0.3, 1.35, 0.7)}
_ELONGATIONS = {"I": (1, 1, 1), "E": (2.4, 2.4, 2.4), "V": (3.6, 1.25, 2.1)}
_ANGLES = {"I": (0, 0, 0), "E": (-35, -35, -35), "V": (-35, 25, 75)}


def covariance_svg(code: str) -> str:
    """Three classes that differ in just the ways that the model allows."""
    code = {FACTOR: "EEE", AUTO: "VVV"}.get(code, code)
    if code == SUBSPACE:
        classes = zip((0.22, 0.22, 0.3), (10.0, 12.0, 7.0), _ANGLES["V"], strict=True)
    else:
        classes = zip(_VOLUMES[code[0]], _ELONGATIONS[code[1]], _ANGLES[code[2]], strict=True)
    shapes = [
        f'<ellipse transform="translate({26 + 49 * index} 26) rotate({angle})" rx="{13 * sqrt(volume * ratio):.1f}" '
        f'ry="{13 * sqrt(volume / ratio):.1f}" fill="{PALETTE[index]}" fill-opacity=".45" stroke="{PALETTE[index]}"/>'
        for index, (volume, ratio, angle) in enumerate(classes)
    ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 150 52" width="150" height="52">{"".join(shapes)}</svg>'
    )

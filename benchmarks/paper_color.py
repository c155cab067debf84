"""The paper's colour transfer on scikit-image's photographs: exact plans against Sinkhorn at eta = 1.

SSIM is between the source and its repainting. The colour distance is POT's sliced 2-Wasserstein distance
between the repainting's pixels and the target's, in levels of 255. Both average the two directions.
"""

import argparse
import itertools
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import ot
import skimage
from matplotlib.figure import Figure
from skimage.metrics import structural_similarity

import pins_stream as ps
from benchmarks.paper_tables import markdown
from pins_stream import color

PHOTOGRAPHS = {"coffee": "coffee.png", "rocket": "rocket.jpg", "astronaut": "astronaut.png"}
EXACT, BASELINE = "pins, 256", "sinkhorn, 256"
# A palette's size, and the solve's keywords.
VARIANTS: dict[str, tuple[int | None, dict[str, Any]]] = {
    BASELINE: (256, {"method": "sinkhorn", "eta": 1.0}),
    "pins-paper, 256": (256, {"method": "pins-paper"}),
    EXACT: (256, {}),
    "pins, all": (None, {}),
}
SAMPLED_PIXELS, PROJECTIONS = 20_000, 100
FIGURE_PAIR = "coffee", "rocket"


def _path(name: str) -> str:
    return str(Path(skimage.__file__).parent / "data" / PHOTOGRAPHS[name])


def pixels(name: str) -> np.ndarray:
    return np.asarray(color.read_image(_path(name)))


@cache
def palette(name: str, size: int | None) -> color.Palette:
    return color.make_palette(color.count_colors(color.read_image(_path(name)), name), size)


@cache
def repainted(source: str, target: str, variant: str) -> np.ndarray:
    size, keywords = VARIANTS[variant]
    start, end, image = palette(source, size), palette(target, size), color.read_image(_path(source))
    result = ps.solve(start.colors, end.colors, start.weights, end.weights, **keywords)
    if not keywords and result.status != "optimal":
        sys.exit(f"wrong: {source} to {target} with {variant} ended {result.status}")
    color.repaint(image, start, end, result)
    return np.asarray(image)


def scores(source: str, target: str, variant: str) -> tuple[float, float]:
    image, random = repainted(source, target, variant), np.random.default_rng(0)
    p, q = (random.choice(each.reshape(-1, 3), SAMPLED_PIXELS) * 1.0 for each in (image, pixels(target)))
    distance = ot.sliced_wasserstein_distance(p, q, n_projections=PROJECTIONS, seed=0)
    return structural_similarity(pixels(source), image, channel_axis=-1), float(distance)


def draw(variants: list[str], path: Path) -> None:
    shown = [variant for variant in variants if variant != "pins-paper, 256"]
    figure = Figure(figsize=(2.3 * (1 + len(shown)), 3.5), layout="constrained")
    grid = figure.subplots(2, 1 + len(shown))
    for row, (source, target) in zip(grid, itertools.permutations(FIGURE_PAIR), strict=True):
        images = {source: pixels(source)} | {each: repainted(source, target, each) for each in shown}
        for axes, (title, image) in zip(row, images.items(), strict=True):
            axes.imshow(image)
            axes.set_title(title if title == source else f"{title} colours", fontsize=9)
            axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the palettes of every colour")
    parser.add_argument("--figure", type=Path, help="draw one pair's transfers into this file")
    args = parser.parse_args()
    variants = [name for name, (size, _) in VARIANTS.items() if size or not args.quick]
    lines = []
    for pair in itertools.combinations(PHOTOGRAPHS, 2):
        means = [np.mean([scores(*pair, each), scores(pair[1], pair[0], each)], axis=0) for each in variants]
        lines.append([" and ".join(pair), *(f"{ssim:.2f} / {distance:.1f}" for ssim, distance in means)])
    print(markdown(["SSIM / colour distance", *variants], lines))
    if args.figure:
        draw(variants, args.figure)
    return 0


if __name__ == "__main__":
    sys.exit(main())

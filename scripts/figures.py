"""Draw the comparison strips of docs/choosing.md, from images that ship with scikit-image."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import signal
from skimage import data

from napari_restore import algorithms

FOLDER = Path(__file__).parents[1] / "docs/images"
ZOOM, GAP, CAPTION = 2, 6, 26


def save_strip(name: str, panels: dict[str, Any], crop: Any = np.s_[:, :]) -> None:
    """Save a crop of each image, enlarged and captioned, in rows of up to four."""
    height, width = np.multiply(next(iter(panels.values()))[crop].shape, ZOOM).tolist()
    rows = -(-len(panels) // 4)
    columns = -(-len(panels) // rows)
    sheet = Image.new("L", (columns * (width + GAP) + GAP, rows * (height + CAPTION) + GAP), 255)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for index, (caption, image) in enumerate(panels.items()):
        row, column = divmod(index, columns)
        x, y = GAP + column * (width + GAP), GAP + row * (height + CAPTION)
        pixels = np.clip(image[crop], 0, 255).round().astype(np.uint8)
        sheet.paste(Image.fromarray(pixels.repeat(ZOOM, 0).repeat(ZOOM, 1)), (x, y))
        pen.text((x, y + height + 3), caption, fill=0, font=font)
    sheet.save(FOLDER / f"{name}.png", optimize=True)


def with_noise(image: Any, sigma: float) -> Any:
    """Add the same Gaussian noise every time."""
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


def results(names: str, *inputs: Any) -> dict[str, Any]:
    """Run each of the named operations with its defaults."""
    return {name: getattr(algorithms, name)(*inputs) for name in names.split()}


def main() -> None:
    """Draw every strip."""
    FOLDER.mkdir(exist_ok=True)
    scene, face = data.camera()[40:296, 140:396].astype(float), np.s_[60:180, 50:170]

    noisy = with_noise(scene, 20)
    names = "denoise denoise_bm3d denoise_nlm denoise_tv denoise_bilateral denoise_tikhonov"
    save_strip("denoisers", {"original": scene, "noisy": noisy} | results(names, noisy), face)

    square = np.pad(np.full((60, 60), 235.0), 30, constant_values=30)
    noisy = with_noise(square, 30)
    panels = {
        "original": square,
        "noisy": noisy,
        "denoise_tikhonov": algorithms.denoise_tikhonov(noisy, strength=8),
        "denoise_tv": algorithms.denoise_tv(noisy, strength=120),
    }
    save_strip("edges", panels)

    psf = algorithms.psf_gaussian(1.6)
    padded = np.pad(scene, len(psf) // 2, mode="reflect")
    blurred = with_noise(signal.fftconvolve(padded, psf, mode="valid"), 1)
    methods = ("richardson_lucy", "wiener", "tv", "bm3d", "adaptive_wiener", "landweber")
    sharpened = results(" ".join(f"deconvolve_{method}" for method in methods), blurred, psf)
    save_strip("deconvolution", {"original": scene, "blurred": blurred} | sharpened, face)

    brick = data.brick()[128:384, 128:384].astype(float)
    hole = np.pad(np.ones((48, 48), bool), 104)
    holed = np.where(hole, 0, brick)
    filled = results("inpaint_smooth inpaint_tv inpaint_patches", holed, hole)
    save_strip("inpainting", {"with a hole": holed} | filled, np.s_[68:188, 68:188])


if __name__ == "__main__":
    main()

"""The picture that feedback clears."""

from typing import Any

import numpy as np

from closedloop.errors import InputError

_LARGEST = (1600, 1000)


def read_picture(path: str | None) -> Any:
    """Return a picture as Pillow's RGB image, shrunk if large. With no path, draw hills at dusk."""
    from PIL import Image, ImageOps

    if path is None:
        return Image.fromarray(_hills(960, 540))
    try:
        with Image.open(path) as image:
            picture = ImageOps.exif_transpose(image).convert("RGB")
    except Exception as error:  # each decoder raises whatever it met
        cause = getattr(error, "strerror", None) or "it is no image"
        raise InputError(f"Can't read the picture {path}: {cause}. Give a PNG or JPEG.") from None
    picture.thumbnail(_LARGEST)
    return picture


def _hills(width: int, height: int) -> Any:
    y, x = np.mgrid[:height, :width] / height
    stops = np.array([[38, 52, 104], [150, 96, 140], [255, 176, 112]])
    canvas = np.stack([np.interp(y, [0, 0.36, 0.62], channel) for channel in stops.T], axis=-1)

    def paint(inside: Any, colour: Any) -> None:
        canvas[:] += np.clip(inside * height, 0, 1)[..., None] * (np.array(colour) - canvas)

    paint(0.1 - np.hypot(x - 1.15, y - 0.42), (255, 238, 190))
    random = np.random.default_rng(3)
    for nearness in np.linspace(0, 1, 5):
        waves = (np.sin(2.2**k * 3 * x + random.uniform(0, 7)) / 2**k for k in range(6))
        ridge = 0.53 + 0.36 * nearness + 0.045 * sum(waves)
        paint(y - ridge, np.array([132, 98, 136]) * (1 - 0.82 * nearness) + [0, 8, 14])
    return canvas.astype(np.uint8)

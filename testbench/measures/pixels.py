"""What a Qt widget or a report really draws."""

import base64
import io
import re

import numpy as np
from matplotlib.image import imread
from PyQt6.QtGui import QImage


def pixels_of(widget):
    """Rows × columns × red, green, blue."""
    image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBX8888)
    content = image.constBits().asstring(image.sizeInBytes())
    return np.frombuffer(content, np.uint8).reshape(image.height(), -1, 4)[..., :3].astype(int)


def green(pixels):
    return (pixels[..., 1] > pixels[..., 0] + 70) & (pixels[..., 1] > pixels[..., 2] + 30)


def warm(pixels):
    return pixels[..., 0] > pixels[..., 2] + 60


def cool(pixels):
    return (pixels[..., 2] > pixels[..., 0] + 60) & (pixels[..., 2] > pixels[..., 1])


def centre_of(mask):
    """The mean x and y of a mask's pixels."""
    assert mask.any()
    return np.argwhere(mask).mean(axis=0)[::-1] + 0.5


def coloured(page):
    """Whether each picture in a report has any yellow, orange or red."""
    found = re.findall(r'src="data:image/png;base64,([^"]+)"', page)
    pictures = (imread(io.BytesIO(base64.b64decode(each))) for each in found)
    return [bool((each[..., 0] - each[..., 2] > 0.2).any()) for each in pictures]

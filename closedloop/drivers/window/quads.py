"""Drawing many four-sided shapes with one call of OpenGL.

PsychoPy's stimuli take a call each, and tens of milliseconds for a new image. Positions are in
heights of the screen, from its centre, and colours are red, green, blue and opacity from 0 to 1.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from PIL import Image
from pyglet import gl

from closedloop.arrays import Array

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)  # from the lower left
_UPRIGHT = _SQUARE * [1, -1] + [0, 1]  # an image's first row is its top


def rgba(colour: str, opacity: float = 1.0) -> Array:
    """Return the numbers for a colour such as "#56b4e9"."""
    return np.array([*(each / 255 for each in bytes.fromhex(colour[1:])), opacity])


def mixed(first: Array, second: Array, share: Any) -> Array:
    """Return the colour that is `share` of the way to the second, or one for each of many."""
    return np.asarray(first + np.asarray(share)[..., None] * (second - first))


def rectangles(left: Any, bottom: Any, width: Any, height: Any) -> Array:
    """Return shapes × 4 corners × 2, given numbers or arrays."""
    rows = np.column_stack(np.broadcast_arrays(left, bottom, width, height))
    return np.asarray(rows[:, None, :2] + _SQUARE * rows[:, None, 2:])


def band(lower: Array, upper: Array) -> Array:
    """Return the corners between two lines of points, or the colours between two of colours."""
    return np.stack([lower[:-1], lower[1:], upper[1:], upper[:-1]], axis=1)


def draw_quads(window: Any, corners: Array, colours: Array, texels: Array | None = None) -> None:
    """Draw shapes × 4 × 2 corners. `colours` is one colour, or anything up to one a corner."""
    arrays = [
        (gl.GL_VERTEX_ARRAY, gl.glVertexPointer, corners),
        (gl.GL_COLOR_ARRAY, gl.glColorPointer, np.broadcast_to(colours, (len(corners), 4, 4))),
    ]
    if texels is not None:
        arrays.append((gl.GL_TEXTURE_COORD_ARRAY, gl.glTexCoordPointer, texels))
    kept = [np.ascontiguousarray(values, np.float32) for _, _, values in arrays]
    gl.glPushMatrix()
    gl.glLoadIdentity()
    gl.glScalef(2 * window.size[1] / window.size[0], 2, 1)
    if texels is None:
        gl.glDisable(gl.GL_TEXTURE_2D)
    for (name, point, _), values in zip(arrays, kept, strict=True):
        gl.glEnableClientState(name)
        point(values.shape[2], gl.GL_FLOAT, 0, values.ctypes.data)
    gl.glDrawArrays(gl.GL_QUADS, 0, 4 * len(corners))
    for name, _, _ in arrays:
        gl.glDisableClientState(name)
    gl.glPopMatrix()


@contextmanager
def clipped(window: Any, left: float, bottom: float, width: float, height: float) -> Iterator[None]:
    """Let nothing be drawn outside a rectangle."""
    gl.glPushAttrib(gl.GL_SCISSOR_BIT)
    gl.glEnable(gl.GL_SCISSOR_TEST)
    gl.glScissor(*_in_pixels(window, left, bottom, width, height))
    yield
    gl.glPopAttrib()


class Texture:
    """An image on the graphics card, as rows × columns × blue, green, red and opacity in bytes."""

    def __init__(self, window: Any, pixels: Array, smooth: bool = True) -> None:
        """One that is drawn pixel for pixel needn't be `smooth`, and is then quicker."""
        smoothing = gl.GL_LINEAR if smooth else gl.GL_NEAREST
        self._window = window
        self._name = gl.GLuint()
        gl.glGenTextures(1, ctypes.byref(self._name))
        with self._bound():
            for setting, value in (
                (gl.GL_TEXTURE_MIN_FILTER, smoothing),
                (gl.GL_TEXTURE_MAG_FILTER, smoothing),
                (gl.GL_TEXTURE_WRAP_S, gl.GL_CLAMP_TO_EDGE),
                (gl.GL_TEXTURE_WRAP_T, gl.GL_CLAMP_TO_EDGE),
            ):
                gl.glTexParameteri(gl.GL_TEXTURE_2D, setting, value)
            size, form = pixels.shape[1::-1], (gl.GL_BGRA, gl.GL_UNSIGNED_BYTE)
            gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, gl.GL_RGBA8, *size, 0, *form, pixels.ctypes.data)

    def renew(self, pixels: Array) -> None:
        """Replace the image with another of the same size, which must be contiguous."""
        size, form = pixels.shape[1::-1], (gl.GL_BGRA, gl.GL_UNSIGNED_BYTE)
        with self._bound():
            gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, *size, *form, pixels.ctypes.data)

    def copy_from_screen(self, box: Sequence[int]) -> None:
        """Take what has been drawn in a rectangle of pixels. Its first row is then its bottom."""
        with self._bound():
            gl.glCopyTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, *box)

    def draw(self, corners: Array, tints: Array, texels: Array | None = None) -> None:
        with self._bound():
            draw_quads(self._window, corners, tints, _UPRIGHT[None] if texels is None else texels)

    @contextmanager
    def _bound(self) -> Iterator[None]:
        gl.glActiveTexture(gl.GL_TEXTURE0)
        gl.glEnable(gl.GL_TEXTURE_2D)
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._name)
        yield
        gl.glBindTexture(gl.GL_TEXTURE_2D, 0)
        gl.glDisable(gl.GL_TEXTURE_2D)


@contextmanager
def opaque() -> Iterator[None]:
    """Draw without blending, which is quicker where there is no graphics card."""
    gl.glDisable(gl.GL_BLEND)
    yield
    gl.glEnable(gl.GL_BLEND)


class Sprites:
    """A few square images of one size, each of which can be drawn many times, tinted and turned."""

    def __init__(self, window: Any, images: Sequence[Array], size: float) -> None:
        """Each image is rows × columns × red, green, blue and opacity, from 0 to 1.

        They are scaled now to about the `size` at which they will be drawn. Mipmaps would spare
        that, but take much longer to draw where there is no graphics card.
        """
        side = 2 ** round(np.log2(size * window.frameBufferSize[1]))
        sheet = np.hstack(images).clip(0, 1).astype(np.float32)
        planes = [
            Image.fromarray(sheet[..., plane]).resize(
                (side * len(images), side), Image.Resampling.HAMMING
            )
            for plane in (2, 1, 0, 3)
        ]
        pixels = (255 * np.dstack([np.asarray(each) for each in planes])).round()
        self.texture = Texture(window, np.ascontiguousarray(pixels, np.uint8))
        self._count = len(images)

    def draw(self, rows: Array) -> None:
        """Draw what `sprites` has returned, the first row at the back."""
        self.texture.draw(*self.quads(rows))

    def quads(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the corners, tints and texels with which the texture draws these sprites."""
        image, x, y, width, height, angle = rows[:, :6].T[:, :, None]
        offsets = (_SQUARE[:, 0] - 0.5) * width + 1j * (_SQUARE[:, 1] - 0.5) * height
        corners = (x + 1j * y + offsets * np.exp(1j * angle))[..., None].view(float)
        texels = (_UPRIGHT + image[..., None] * [1, 0]) / [self._count, 1]
        return corners, rows[:, None, 6:], texels


class Backdrop:
    """A part of the screen that seldom changes, and is drawn from a copy in the meantime."""

    def __init__(
        self, window: Any, left: float, bottom: float, width: float, height: float
    ) -> None:
        across, up = window.frameBufferSize
        self._box = x, y, columns, rows = _in_pixels(window, left, bottom, width, height)
        self._corners = rectangles(x - across / 2, y - up / 2, columns, rows) / up
        self._texture = Texture(window, np.zeros((rows, columns, 4), np.uint8), smooth=False)
        self._state: object = None

    def draw(self, state: object, paint: Callable[[], None]) -> None:
        """Call `paint` only if `state` has changed. Nothing may have been drawn there before."""
        if state == self._state:
            with opaque():
                self._texture.draw(self._corners, np.ones(4), _SQUARE[None])
        else:
            paint()
            self._texture.copy_from_screen(self._box)
            self._state = state


def sprites(image: Any, at: Any, width: Any, height: Any, tint: Array, angle: Any = 0.0) -> Array:
    """Return a row for each sprite, given numbers or arrays. `at` is its centre, as x + iy."""
    columns = (image, np.real(at), np.imag(at), width, height, angle, tint[..., 0])
    rows = np.empty((np.broadcast(*columns).size, 10))
    for number, column in enumerate(columns):
        rows[:, number] = column
    rows[:, 6:] = tint
    return rows


def _in_pixels(window: Any, left: float, bottom: float, width: float, height: float) -> list[int]:
    across, up = window.frameBufferSize
    return [
        round(each)
        for each in (across / 2 + left * up, (0.5 + bottom) * up, width * up, height * up)
    ]

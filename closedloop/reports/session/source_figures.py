"""Figures of the whole brain: the session's maps, and how sharply each ROI is seen."""

from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from matplotlib.figure import Figure

from closedloop.calibration.inverses import Resolution
from closedloop.maps.files import SourceVoxels
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.maps import Map
from closedloop.reports.style import BLUE, GREY, WIDTH_IN

_UNITLESS = ("sloreta", "lcmv")


def source_map(folder: Path, name: str, settings: Map, protocol: Protocol) -> tuple[Figure, str]:
    """Return a map's figure, and a caption that tells where its peak is."""
    image: Any = nibabel.load(folder / f"{name}.nii.gz")
    unit = "a.u." if (settings.inverse or protocol.inverse).method in _UNITLESS else "nAm"
    figure, band = Figure((WIDTH_IN, 2.6)), "{:g}–{:g} Hz".format(*settings.band_hz)
    place, what = (0.0, 0, 0.9, 1), f"{band} power ({unit}²)"
    if settings.averages_signal:
        evoked = mne.read_evokeds(folder / f"{name}-ave.fif", 0, verbose="error")
        peak = int(evoked.data.std(axis=0).argmax())
        _butterfly(figure.add_axes((0.06, 0.17, 0.27, 0.76)), evoked, peak)
        image, place = image.slicer[..., peak], (0.34, 0, 0.6, 1)
        what = f"The response ({unit}) at {1000 * evoked.times[peak]:.0f} ms, where it is largest"
    values = image.get_fdata()
    signed = settings.is_percent_change
    if signed:
        what = f"Percent change of {band} power; blue is desynchronisation"
    largest = float(np.abs(values).max()) or 1.0
    _glass(figure, place, image, "RdBu_r" if signed else "YlOrRd", -largest * signed, largest)
    voxel = np.unravel_index(values.argmin() if signed else values.argmax(), values.shape)
    peak_mm = ", ".join(f"{x:.0f}" for x in (image.affine @ [*voxel, 1])[:3])
    extreme = "It is lowest" if signed else "The peak is"
    return figure, f"{what}. {extreme} at MNI {peak_mm}."


def resolution(found: Resolution, volume: SourceVoxels) -> Figure:
    """Draw plain projections: a glass brain takes a second, and there may be many ROIs."""
    figure = Figure((WIDTH_IN, 1.6))
    shown = {"point spread": found.point_spread, "cross-talk": found.cross_talk}
    for left, (title, values) in zip((0.0, 0.5), shown.items(), strict=True):
        figure.text(left + 0.01, 0.9, f"{found.roi} ({found.inverse.method}): {title}")
        voxels = volume.image(values[:, None]).get_fdata()
        for axis, view in enumerate(("from the right", "from behind", "from above")):
            axes = figure.add_axes((left + 0.14 * axis, 0.1, 0.14, 0.76))
            projected = voxels.max(axis=axis).T
            projected[projected == 0] = np.nan
            drawn = axes.imshow(projected, "YlOrRd", origin="lower", vmin=0, vmax=values.max())
            axes.set_axis_off()
            axes.text(0.5, -0.08, view, ha="center", color=GREY, size=8, transform=axes.transAxes)
        figure.colorbar(drawn, figure.add_axes((left + 0.425, 0.15, 0.008, 0.65)))
    return figure


def _glass(figure: Figure, place: Any, image: Any, colours: str, low: float, high: float) -> None:
    from nilearn.plotting import plot_glass_brain

    options = {"cmap": colours, "vmin": low, "vmax": high, "plot_abs": False, "threshold": 1e-20}
    plot_glass_brain(image, figure=figure, axes=place, colorbar=True, **options)


def _butterfly(axes: Any, evoked: Any, peak: int) -> None:
    axes.plot(1000 * evoked.times, 1e6 * evoked.data.T, color=BLUE, lw=0.5, alpha=0.6)
    axes.axvline(1000 * evoked.times[peak], color=GREY, ls="--", lw=1)
    axes.set(xlabel="Time from the marker (ms)", ylabel="µV")

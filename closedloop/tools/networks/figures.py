"""A volume in MNI space, drawn on the brain."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from closedloop.reports.style import WIDTH_IN


def on_brain(
    image: Any, match: str, threshold: float = 1.0, unit: str = "z", outline: Any = None
) -> Figure:
    """Draw a 3-D image's values above `threshold`, through a glass brain from four sides.

    Only a "good" `match` is in colour, so that a weak one looks weak wherever it is copied to.
    `outline` is a 3-D image of 0 and 1, whose edge is drawn over them.
    """
    import nibabel
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize
    from nilearn.plotting import plot_glass_brain

    pale = LinearSegmentedColormap.from_list("weak", ["0.95", "0.55"])
    colours = "YlOrRd" if match == "good" else pale
    values = image.get_fdata()
    shown = values > threshold
    largest = float(values.max()) if shown.any() else threshold + 1
    above = nibabel.Nifti1Image(np.where(shown, values, 0), image.affine) if shown.any() else None
    figure = Figure((WIDTH_IN, 2.2))
    display = plot_glass_brain(
        above,
        figure=figure,
        axes=(0, 0, 0.92, 1),
        display_mode="lyrz",
        cmap=colours,
        vmin=threshold,
        vmax=largest,
        threshold=1e-20,
        plot_abs=False,
        colorbar=False,
    )
    if outline is not None and outline.get_fdata().any():
        display.add_contours(outline, levels=[0.5], colors="#0072b2", linewidths=0.8)
    scale = ScalarMappable(Normalize(threshold, largest), colours)
    figure.colorbar(scale, figure.add_axes((0.93, 0.15, 0.012, 0.7)), label=unit)
    return figure

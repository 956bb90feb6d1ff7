"""Component selection by ICLabel (Pion-Tonachini 2019), through mne-icalabel."""

import warnings
from importlib.util import find_spec

import mne
import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.judging.components import Verdict
from closedloop.errors import missing_extra

_CLASSES = ("brain", "muscle", "eyes", "heart", "line noise", "one electrode", "other")
# ICLabel's probability from which a component is removed, unless it is "brain" or "other".
_SURE = 0.7
# ICLabel draws its scalp maps about the origin, so that is moved to the middle of the head.
_HEAD_CENTRE_MNI_M = (0, -0.018, -0.005)


def require_iclabel() -> None:
    if not (find_spec("mne_icalabel") and find_spec("onnxruntime")):
        raise missing_extra('components = "iclabel"', "iclabel")


def judge_by_iclabel(
    eeg: Array, unmixing: Array, maps: Array, positions: Array, rate_hz: float
) -> list[Verdict]:
    """Return a verdict for each component that ICLabel is sure is an artifact.

    `eeg` is samples × channels, `unmixing` channels × components, `maps` components × channels and
    `positions` channels × 3 in MNI metres.
    """
    from mne_icalabel.iclabel import iclabel_label_components

    names = [str(number) for number in range(len(positions))]
    with warnings.catch_warnings(), mne.use_log_level("error"):
        # It warns of any band or ICA but those it was trained on; docs/cleaning.md says so.
        warnings.simplefilter("ignore")
        raw = mne.io.RawArray(eeg.T, mne.create_info(names, rate_hz, "eeg"))
        centred = positions - _HEAD_CENTRE_MNI_M
        sites = dict(zip(names, centred, strict=True))
        raw.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))

        # MNE has no way in for a finished unmixing, so a token fit is made and then replaced.
        ica = mne.preprocessing.ICA(len(maps), method="infomax", max_iter=1, rng=0)
        ica.fit(raw)
        components = ica.pca_components_[: len(maps)]
        ica.unmixing_matrix_ = unmixing.T * ica.pre_whitener_[0, 0] @ components.T
        ica.mixing_matrix_ = np.linalg.pinv(ica.unmixing_matrix_)
        probabilities = iclabel_label_components(raw, ica, inplace=False, backend="onnx")
    return [
        Verdict(component, f"{_CLASSES[row.argmax()]}: ICLabel gives {row.max():.0%}")
        for component, row in enumerate(probabilities)
        if 0 < row.argmax() < len(_CLASSES) - 1 and row.max() >= _SURE
    ]

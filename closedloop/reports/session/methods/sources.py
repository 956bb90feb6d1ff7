"""A session's head model, inverse solutions, regions of interest and maps."""

from collections.abc import Iterator

from closedloop.calibration.calibration import Calibration
from closedloop.calibration.inverses import Resolution
from closedloop.head.bem import Conductivities
from closedloop.head.inverse import NOISE_LOADING
from closedloop.head.template import GRID_M
from closedloop.maps.movements import ENVELOPE_S, LASTING_S
from closedloop.protocol.tables.maps import Inverse, Map
from closedloop.protocol.tables.rois import Roi
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.phrases import file_name, named, number, series

_INVERSES = {
    "eloreta": "eLORETA (Pascual-Marqui et al., 2011)",
    "sloreta": "sLORETA (Pascual-Marqui, 2002)",
    "loreta": "LORETA (Pascual-Marqui et al., 1994)",
    "mne": "the minimum-norm estimate (Hämäläinen & Ilmoniemi, 1994)",
    "weighted-mne": "the depth-weighted minimum-norm estimate (Lin et al., 2006)",
    "lcmv": "a unit-noise-gain LCMV beamformer (Van Veen et al., 1997)",
}


def sources(conduct: Conduct, resolutions: list[Resolution]) -> Iterator[str]:
    """`resolutions` tell which inverse read each ROI, and with what regularisation."""
    protocol, calibration = conduct.protocol, conduct.applied
    if protocol.signal.movement_emg:
        yield _movements(conduct)
    if not (calibration and calibration.leadfield and protocol.needs_sources):
        return
    yield from _head(calibration)
    users: dict[Inverse, list[str]] = {}
    for each in resolutions:
        users.setdefault(each.inverse, []).append(each.roi)
    for name, settings in protocol.maps.items():
        users.setdefault(settings.inverse or protocol.inverse, []).append(name)
    alphas = {each.inverse: each.alpha for each in resolutions}
    for inverse, names in users.items():
        whose = f" for {named(dict.fromkeys(names))}" * (len(users) > 1)
        pointing = "free orientations"
        if inverse.follows_cortex:
            pointing = "orientations normal to fsaverage's white surface"
        yield (
            f"Source activity{whose} was estimated with {_INVERSES[inverse.method]}, with "
            f"{pointing} and {_regularisation(inverse, alphas.get(inverse))}."
        )
        if inverse.measures_noise:
            yield (
                f"The noise covariance{whose} was that of the cleaned calibration, with "
                f"{NOISE_LOADING:.0%} of the channels' mean variance added to its diagonal."
            )
    if protocol.rois:
        subject = "The region" if len(protocol.rois) == 1 else "The regions"
        places = [f"'{name}', {_region(roi)}" for name, roi in protocol.rois.items()]
        *others, last = places
        listed = f"were {'; '.join(others)}; and {last}" if others else f"was {last}"
        yield f"{subject} of interest {listed}."
    for name, settings in protocol.maps.items():
        yield _map(conduct, name, settings)


def _movements(conduct: Conduct) -> str:
    signal, events = conduct.protocol.signal, conduct.session.events
    markers = events.value[events.kind == "marker"]
    found = [
        f"{(markers == marker).sum()} in {label}"
        for label, marker in signal.movement_markers.items()
    ]
    return (
        "Movements were detected online where the high-passed limb EMG, in its root mean square "
        f"over {1000 * ENVELOPE_S:g} ms, stayed above {signal.movement_threshold:g} times its "
        f"resting level for {1000 * LASTING_S:g} ms, after at least {signal.movement_rest_s:g} s "
        f"of rest ({series(found)}). Each onset was dated back to the likeliest step in variance."
    )


def _head(calibration: Calibration) -> Iterator[str]:
    assert calibration.leadfield
    count = len(calibration.leadfield.points)
    if calibration.on_template:
        scalp, skull, brain = Conductivities()
        yield (
            "The leadfield came from a three-layer boundary-element model (scalp, skull and brain "
            f"at {scalp:g}, {skull:g} and {brain:g} S/m) of the fsaverage template head (Fischl et "
            f"al., 1999), with {count} sources on a {1e3 * GRID_M:g} mm grid in the grey matter of "
            "the MNI152 template (Fonov et al., 2011)."
        )
    else:
        where = "in grey matter" if calibration.leadfield.cortex is None else "on the cortex"
        yield f"The leadfield of {count} sources {where} was computed on {calibration.head}."
    if calibration.residual_mm is not None:
        yield (
            "Measured electrode positions were fitted to the scalp, with a mean residual of "
            f"{calibration.residual_mm:.1f} mm."
        )
    elif calibration.on_template:
        yield "Standard electrode positions were used."


def _regularisation(inverse: Inverse, alpha: float | None) -> str:
    if isinstance(inverse.regularisation, str):
        found = f" ({alpha:.2g} of the mean eigenvalue)" if alpha else ""
        return f"the regularisation under which the calibration was most likely{found}"
    return f"a regularisation of {inverse.regularisation:g} times the mean eigenvalue"


def _region(roi: Roi) -> str:
    centre = ", ".join(map(number, roi.mni_mm))
    sphere = f"a sphere of {roi.radius_mm:g} mm radius at MNI ({centre})"
    if not roi.mask:
        return sphere
    file = file_name(roi.mask)
    image = f"the mask {file}"
    if roi.network:
        image = f"the resting-state network '{roi.network}' (found after Liu et al., 2017)"
    elif roi.labels:
        image = f"the voxels labelled {series(map(str, roi.labels), 'or')} in {file}"
    elif roi.volume:
        image = f"volume {roi.volume} of {file}"
    return f"{sphere}, around peak {roi.node} of {image}" if roi.node else image


def _map(conduct: Conduct, name: str, settings: Map) -> str:
    text = f"A whole-brain map was computed of {settings.describe()}"
    if settings.follows_markers:
        text += ", against a baseline from {} to {} s".format(*map(number, settings.spans_s[1]))
    text += f", rejecting epochs with artifacts or a range over {settings.reject_uv:g} µV"
    made = conduct.summary["maps"]
    if "error" in made.get(name, {}):
        return f"{text}, but it could not be finished."
    if "kept" in made.get(name, {}) and f"{name}-2" not in made:
        text += f" ({made[name]['kept']} of {made[name]['trials']} were kept)"
    return text.replace("from -", "from −").replace("to -", "to −") + "."

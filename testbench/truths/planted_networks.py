"""EEG with networks planted in it, through a head that the analysis doesn't know.

A network's nodes share nothing but the slow swell of their power. Every dipole has a rhythm of its
own, and all draw on the same bands, so that no spectrum gives a network away.
"""

import mne
import nibabel
import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from closedloop.head.leadfield import source_grid
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE, onto_scalp
from closedloop.simulation.sphere import sphere_gain

RATE_HZ = 128


def _both_sides(*nodes):
    return [(side * x, y, z) for x, y, z in nodes for side in ((-1, 1) if x else (1,))]


# MNI mm, near where fMRI finds them.
NETWORKS = {
    "visual": _both_sides((14, -90, 8), (40, -80, 0)),
    "somatomotor": _both_sides((40, -22, 58), (0, -18, 64)),
    "auditory": _both_sides((58, -20, 6)),
    "dorsal attention": _both_sides((26, -62, 56), (28, -2, 58)),
    "salience": _both_sides((44, 16, -2), (0, 20, 36)),
    "control": _both_sides((42, 34, 28), (50, -46, 46)),
    "default": _both_sides((0, 56, 8), (0, -56, 28), (48, -68, 30)),
}
NODE_RADIUS_MM = 14
_DIPOLES_PER_NETWORK, _BACKGROUND_DIPOLES = 24, 300


def cap(channels):
    """Labels and positions on the template's scalp: 19, or BioSemi's 32, 64, 128 or 256."""
    if channels == 19:
        names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
    else:
        names = mne.channels.make_standard_montage(f"biosemi{channels}").ch_names
    if channels <= 64:
        sites = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
        return names, onto_scalp(np.array([sites[name] for name in names]))
    from closedloop.eeg.electrodes.montages import builtin_montage
    from closedloop.head.cap.coregistration import place

    return names, place(names, builtin_montage(f"biosemi{channels}"))


def regions(networks=NETWORKS):
    """Each network's points of the grey-matter grid, in metres."""
    grid = source_grid()
    return {
        name: grid[KDTree(nodes).query(grid * 1e3)[0] <= NODE_RADIUS_MM]
        for name, nodes in networks.items()
    }


def write_templates(folder, networks=NETWORKS):
    """A label volume (3 mm, LAS) and its names. Each node is drawn wider than it is planted."""
    affine = np.array([[-3.0, 0, 0, 90], [0, 3, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1]])
    shape = (61, 73, 61)
    voxels = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    away = np.array([KDTree(nodes).query(voxels)[0] for nodes in networks.values()])
    in_brain = KDTree(source_grid() * 1e3).query(voxels, distance_upper_bound=6)[0] < 6
    labels = (away.argmin(axis=0) + 1) * (in_brain & (away.min(axis=0) <= NODE_RADIUS_MM + 4))
    image, names = folder / "templates.nii.gz", folder / "names.txt"
    nibabel.Nifti1Image(labels.astype(np.uint8), affine).to_filename(image)
    names.write_text("".join(f"{name}\n" for name in networks))
    return image, names


def simulate(*settings, **named):
    return with_truth(*settings, **named)[0]


def with_truth(
    channels=64,
    duration_s=300,
    seed=0,
    planted=None,
    gain=sphere_gain,
    share=0.5,
    restless=True,
    sensor_noise=0.1,
    rate_hz=RATE_HZ,
    bands_hz=None,
):
    """An `mne.io.Raw` that knows its labels and no more; and networks × seconds of true power.

    `planted` maps names to points as `regions` gives them: all seven by default, `{}` for noise.
    `gain(electrodes, dipoles)` is the true head. `share` is the networks' part of the brain's power
    on the scalp. If `restless`, each background dipole swells as a network does, but on its own.
    `sensor_noise` is white, relative to the brain's RMS. `bands_hz` gives each network a band, to
    which its swell is then confined.
    """
    random, samples = np.random.default_rng(seed), duration_s * rate_hz
    planted = regions() if planted is None else planted
    names, electrodes = cap(channels)
    electrodes = onto_scalp(electrodes + random.normal(0, 0.003, electrodes.shape))
    groups = [random.choice(points, _DIPOLES_PER_NETWORK) for points in planted.values()]
    dipoles = np.concatenate([random.choice(source_grid(), _BACKGROUND_DIPOLES), *groups])
    dipoles = dipoles + random.uniform(-0.003, 0.003, dipoles.shape)  # off the inverse's grid
    facing = unit(unit(dipoles - CENTRE) + 0.7 * random.normal(size=dipoles.shape))
    patterns = np.einsum("cda,da->cd", gain(electrodes, dipoles), facing)
    patterns = (patterns - patterns.mean(axis=0)).astype(np.float32)

    background = _activity(_BACKGROUND_DIPOLES, samples, rate_hz, 0.5, random)
    if restless:
        background *= _swell(_BACKGROUND_DIPOLES, samples, rate_hz, 0.5, random)
    eeg = _unit_rms(patterns[:, :_BACKGROUND_DIPOLES] @ background)
    swells = np.empty((0, samples))
    if groups:
        count = len(groups) * _DIPOLES_PER_NETWORK
        rhythms = _activity(count, samples, rate_hz, 2.0, random)
        rhythms = rhythms * _swell(count, samples, rate_hz, 0.25, random)
        swells = _swell(len(groups), samples, rate_hz, 0.5, random)
        for number, own in enumerate(np.split(rhythms, len(groups))):
            if bands_hz:
                own += _within(own, bands_hz[number], rate_hz) * (swells[number] - 1)
            else:
                own *= swells[number]
        networks = _unit_rms(patterns[:, _BACKGROUND_DIPOLES:] @ rhythms)
        eeg = np.sqrt(1 - share) * eeg + np.sqrt(share) * networks
    eeg = 15 * (eeg + sensor_noise * random.normal(size=eeg.shape))
    eeg += _blinks(electrodes, samples, rate_hz, random)
    raw = mne.io.RawArray(eeg * 1e-6, mne.create_info(names, rate_hz, "eeg"), verbose="error")
    return raw, np.square(swells).reshape(len(groups), duration_s, rate_hz).mean(axis=2)


def add_muscle(raw, band_hz, microvolts=30, seed=0):
    """Bursts of noise over each temple, each on its own."""
    random, rate_hz = np.random.default_rng(seed), round(raw.info["sfreq"])
    electrodes = cap(len(raw.ch_names))[1]
    temples = np.array([[-0.075, 0.02, 0], [0.075, 0.02, 0]])
    reach = np.exp(-((np.linalg.norm(electrodes[:, None] - temples, axis=2) / 0.05) ** 2))
    noise = _unit_rms(_within(random.normal(size=(2, raw.n_times)), band_hz, rate_hz))
    bursts = noise * (random.random((2, raw.n_times // rate_hz)) < 0.15).repeat(rate_hz, axis=1)
    added = 1e-6 * microvolts * (reach / reach.max(axis=0)) @ bursts
    raw.apply_function(lambda eeg: eeg + added, channel_wise=False, verbose="error")


def _within(signals, band_hz, rate_hz):
    hz = fft.rfftfreq(signals.shape[1], 1 / rate_hz)
    return fft.irfft(fft.rfft(signals) * ((band_hz[0] <= hz) & (hz < band_hz[1])), signals.shape[1])


def _activity(count, samples, rate_hz, rhythmic, random):
    """1/f noise, with theta, alpha and beta peaks that differ from dipole to dipole."""
    hz = fft.rfftfreq(samples, 1 / rate_hz).astype(np.float32)
    power = np.tile(1 / np.maximum(hz, 1), (count, 1))
    for centre_hz, width_hz, height in ((6, 1.5, 0.15), (10, 1.2, 0.6), (20, 4, 0.08)):
        own_hz = centre_hz * random.uniform(0.9, 1.1, (count, 1)).astype(np.float32)
        own = rhythmic * height * random.uniform(0, 2, (count, 1)).astype(np.float32)
        power += own * np.exp(-0.5 * ((hz - own_hz) / width_hz) ** 2)
    white = random.standard_normal((count, 2 * len(hz)), np.float32).view(np.complex64)
    activity = fft.irfft(white * np.sqrt(power), samples)
    return activity / activity.std(axis=1, keepdims=True)


def _swell(count, samples, rate_hz, depth, random):
    """A log-normal envelope that changes over seconds; `depth` is the SD of its logarithm."""
    hz = fft.rfftfreq(samples, 1 / rate_hz).astype(np.float32)
    hz = hz[hz < 1]
    white = random.standard_normal((count, 2 * len(hz)), np.float32).view(np.complex64)
    slow = fft.irfft(white * (hz > 0) / np.hypot(hz, 0.05), samples)
    return np.exp(depth * slow / slow.std(axis=1, keepdims=True))


def _blinks(electrodes, samples, rate_hz, random):
    onsets = random.random(samples) < 0.15 / rate_hz
    course = np.convolve(onsets, np.hanning(round(0.35 * rate_hz)) ** 2, "same")
    reach = np.exp(-((np.linalg.norm(electrodes - [0, 0.085, -0.02], axis=1) / 0.06) ** 2))
    return 200 * np.outer(reach, course)


def _unit_rms(eeg):
    return eeg / eeg.std()

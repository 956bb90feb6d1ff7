"""Finding a person's networks in their EEG."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from closedloop import __version__
from closedloop.arrays import Array, Band
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.readers.files import EegInput
from closedloop.errors import InputError, suggest
from closedloop.head.eloreta import eloreta
from closedloop.head.loading import load_head
from closedloop.head.model import Head
from closedloop.progress import step, tell
from closedloop.tools.networks import report
from closedloop.tools.networks.chance import Probes
from closedloop.tools.networks.cleaning import clean
from closedloop.tools.networks.components import KINDS, SECONDS_PER_COMPONENT, decompose
from closedloop.tools.networks.envelopes import BANDS, Envelopes, joined, measure
from closedloop.tools.networks.folder import FORMAT, NetworkResults, require_free, write_folder
from closedloop.tools.networks.grid import Grid
from closedloop.tools.networks.inputs import USABLE, PlacedRecording, open_runs
from closedloop.tools.networks.matching import match
from closedloop.tools.networks.templates import from_image, from_seeds

# Of EEG whose power varies by chance alone, with which the real EEG is compared.
_STEADY_S = 2000
_SHORTEST_STRETCH_S = 10


def networks(
    files: EegInput | Iterable[EegInput],
    *,
    out: str | Path,
    templates: str | Path | None = None,
    names: str | Path | None = None,
    head: str | Path | None = None,
    electrodes: str | Path | None = None,
    band: str = "broadband",
    ica: str = "temporal",
    components: int | None = None,
    seed: int = 0,
) -> NetworkResults:
    """Map one person's resting-state networks from their EEG, and match them to templates.

    Args:
        files: These are the person's recordings, as one or several paths or `mne.io.Raw`. Five
            minutes or more in all is usual.
        out: The table, maps and report are written to this folder, which must be new or empty.
        templates: This image holds the networks to look for, as a volume of labels or as 4-D maps
            in MNI space. By default they are made from the seeds of Seitzman et al. (2020).
        names: This text file names the networks of `templates`, one a line. By default they are
            numbered.
        head: This is a folder from `make_head`. By default the template head is used.
        electrodes: This file gives measured electrode positions. By default they come from the
            recording, or from its channels' labels.
        band: Choose "delta", "theta", "alpha", "beta", "gamma" or "broadband", which weighs theta,
            alpha and beta alike.
        ica: Choose "temporal" or "spatial", for components that are independent in time or in
            space.
        components: This many components are found, and there must be at least one for each
            template. By default MDL decides, but leaves the templates enough to choose from.
        seed: This number, 0 or more, seeds the ICA and the tests against chance.

    Returns:
        The content of networks.json. Its `networks` has the rows of networks.tsv, and its
        `findings` and `caveats` say the same in words.

    Raises:
        InputError: An option or a file can't be used, there is too little EEG, or `out` is taken or
            can't be written.
    """
    folder = Path(out)
    _check_options(band, ica, seed)
    if names and not templates:
        raise InputError("--names names the networks of --templates. Give both, or neither.")
    require_free(folder)
    anatomy = load_head(head)
    measured = read_electrodes(Path(electrodes)) if electrodes else None
    runs = open_runs(files, measured, anatomy)
    bands = _bands(band, runs)
    grid = Grid(anatomy.sources_mni)
    if templates:
        wanted = from_image(Path(templates), Path(names) if names else None, grid.points)
    else:
        wanted = from_seeds(grid.points)
    fewest = len(wanted.names)
    _require_enough(sum(int(run.recording.duration_s) for run in runs), components, fewest)

    parts, recordings = _envelopes(runs, anatomy, grid, bands, seed)
    _require_enough(sum(len(part.power) for part in parts), components, fewest)
    with step("Finding the networks"):
        envelopes = joined(parts)
        random = np.random.default_rng(seed)
        found = decompose(envelopes, ica, components, fewest, random)
        matches = match(found, wanted, envelopes.spreads, random)
    summary: NetworkResults = {
        "format": FORMAT,
        "version": __version__,
        "networks": report.rows(matches, found, grid),
        "findings": report.findings(matches),
        "caveats": report.caveats(recordings, found, fewest, anatomy.individual),
        "templates": wanted.origin,
        "head": anatomy.description,
        "band": band,
        "bands_hz": [list(each) for each in bands],
        "ica": ica,
        "components": found.maps.shape[1],
        "mdl": found.mdl,
        "steady_limit": round(found.steady_limit, 2),
        "seconds": len(envelopes.power),
        "seed": seed,
        "recordings": recordings,
    }
    image = grid.image(found.maps[:, [each.component for each in matches]])
    with step("Drawing the maps"):
        page = report.page(folder.resolve().name, summary, image, wanted, grid)
    write_folder(folder, summary, image, page)
    return summary


def _check_options(band: str, ica: str, seed: int) -> None:
    for what, given, valid in (("band", band, BANDS), ("kind of ICA", ica, KINDS)):
        if given not in valid:
            raise InputError(f"There is no {what} '{given}'. {suggest(str(given), valid)}")
    if seed < 0:
        raise InputError("The seed is negative. Give 0 or more.")


def _bands(band: str, runs: Sequence[PlacedRecording]) -> list[Band]:
    """Return the named band's ranges in Hz, cut to what the slowest recording can hold."""
    slowest = min(runs, key=lambda run: run.layout.rate_hz)
    top_hz = USABLE * slowest.layout.rate_hz
    if any(top_hz < min(high_hz, 1.5 * low_hz) for low_hz, high_hz in BANDS[band]):
        raise InputError(
            f"At {slowest.layout.rate_hz:g} samples a second, {slowest.name} has too little of the "
            f"{band} band. Choose a lower --band."
        )
    return [(low_hz, min(high_hz, top_hz)) for low_hz, high_hz in BANDS[band]]


def _require_enough(seconds: int, components: int | None, fewest: int) -> None:
    if components is not None and components < fewest:
        raise InputError(
            f"{components} components can't serve {fewest} templates, since none serves twice. "
            f"Ask for {fewest} or more, or leave --components out."
        )
    needed = max(60, SECONDS_PER_COMPONENT * (components or fewest))
    if seconds < needed:
        asked = f"{components} components" if components else f"{fewest} networks"
        raise InputError(
            f"Too little EEG: {seconds} s can be used, and {asked} need at least {needed} s. Give "
            "more recordings (5 minutes or more is usual), or ask for fewer."
        )


def _envelopes(
    runs: Sequence[PlacedRecording], head: Head, grid: Grid, bands: Sequence[Band], seed: int
) -> tuple[list[Envelopes], list[dict[str, Any]]]:
    """Return the envelopes of every usable stretch, and a summary of each recording."""
    copies = int(np.ceil(_STEADY_S / sum(run.recording.duration_s for run in runs)))
    random = np.random.default_rng(seed)
    by_cap: dict[bytes, tuple[Array, Probes]] = {}
    parts, recordings = [], []
    for run in runs:
        tell(f"Cleaning {run.name}: {run.layout.describe()}")
        leadfield = run.placement.leadfield(run.layout.eeg_names, head)
        assert leadfield is not None
        if (cap := leadfield.gain[:, 0].tobytes()) not in by_cap:
            gain = leadfield.gain[:, grid.sources]
            kernel = eloreta(leadfield.gain)[:, grid.sources]
            by_cap[cap] = kernel, Probes.at_random(gain, kernel, seed)
        used_s = 0
        removed = 0
        bad: dict[str, str] = {}
        for resting in run.stretches():
            cleaned = clean(resting, run.protocol, bands, seed)
            if cleaned.duration_s >= _SHORTEST_STRETCH_S:
                parts.append(measure(cleaned, *by_cap[cap], copies, random))
                used_s = used_s + cleaned.duration_s
                removed = max(removed, cleaned.removed)
                bad |= cleaned.bad
        recordings.append(
            {
                "name": run.name,
                "channels": len(run.layout.eeg_names),
                "recorded_s": int(run.recording.duration_s),
                "used_s": used_s,
                "bad_channels": bad,
                "artifact_components": removed,
            }
        )
    return parts, recordings

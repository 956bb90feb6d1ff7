"""Finding a person's networks in their EEG."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from closedloop import __version__
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.eeg.readers.files import EegInput
from closedloop.head.loading import load_head
from closedloop.progress import step
from closedloop.tools.networks import report
from closedloop.tools.networks.atlas.templates import read_templates
from closedloop.tools.networks.components import decompose
from closedloop.tools.networks.folder import FORMAT, NetworkResults, require_free, write_folder
from closedloop.tools.networks.grid import Grid, on_grid
from closedloop.tools.networks.inputs import open_runs
from closedloop.tools.networks.matching import match
from closedloop.tools.networks.method import NetworkMethod
from closedloop.tools.networks.person import measure_person

# Of EEG whose power varies by chance alone, with which the real EEG is compared.
STEADY_S = 2000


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
    grid: str = "grey-matter",
    inverse: str = "eloreta",
    regularisation: float | str = 0.05,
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
        band: Choose "delta", "theta", "alpha", "beta", "gamma", "wide", which is 1-80 Hz as one
            band, or "broadband", which weighs theta, alpha and beta alike.
        ica: Choose "temporal" or "spatial", for components that are independent in time or in
            space.
        grid: Choose "grey-matter" or "whole-brain", for where the sources lie.
        inverse: This is the inverse solution, named as a protocol's `inverse.method` is.
        regularisation: This is how much noise the inverse allows for, as in a protocol. "auto"
            estimates it from each stretch of EEG.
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
    method = NetworkMethod.checked(band, ica, grid, inverse, regularisation, seed)
    require_free(folder)
    anatomy = load_head(head)
    with_sources = on_grid(anatomy, grid)
    voxels = Grid(with_sources.sources_mni)
    wanted = read_templates(templates, names, voxels.points)
    fewest = len(wanted.names)
    runs = open_runs(files, read_electrodes(Path(electrodes)) if electrodes else None, anatomy)
    copies = int(np.ceil(STEADY_S / sum(run.recording.duration_s for run in runs)))
    person = measure_person(runs, with_sources, voxels, method, copies, components, fewest)

    with step("Finding the networks"):
        envelopes = person.envelopes
        random = np.random.default_rng(seed)
        found = decompose(envelopes, ica, components, fewest, random)
        matches = match(found, wanted, envelopes.spreads, random)
    summary: NetworkResults = {
        "format": FORMAT,
        "version": __version__,
        "networks": report.rows(matches, found, voxels),
        "findings": report.findings(matches),
        "caveats": report.caveats(person, band, found, fewest, anatomy.individual),
        "templates": wanted.origin,
        "head": anatomy.description,
        "band": band,
        "bands_hz": [list(each) for each in person.bands_hz],
        "ica": ica,
        "grid": grid,
        "inverse": inverse,
        "regularisation": method.inverse.regularisation,
        "components": found.maps.shape[1],
        "mdl": found.mdl,
        "steady_limit": found.steady_limit,
        "seconds": len(envelopes.power),
        "seed": seed,
        "recordings": person.recordings,
    }
    image = voxels.image(found.maps[:, [each.component for each in matches]])
    with step("Drawing the maps"):
        page = report.page(folder.resolve().name, summary, image, wanted, voxels)
    write_folder(folder, summary, image, page)
    return summary

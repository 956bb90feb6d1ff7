"""The reference as a whole."""

from pathlib import Path

from closedloop.cli.bundled import KINDS
from closedloop.drivers.stimulators.ni.output import NiOptions
from closedloop.drivers.stimulators.sound import SoundOptions
from closedloop.head.tissues.table import TissueTable
from closedloop.protocol.keys import about, keys_of
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.rois import NAMED, Roi
from closedloop.protocol.toml_files import bundled, read_toml
from closedloop.tools.sweeps.schema import Sweep
from testbench.reference.commands import commands
from testbench.reference.markdown import entries, link, paragraph, table
from testbench.reference.settings import Sections

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"

_NOTICE = "<!-- Written by `python -m testbench.reference`. Change the code, and run that. -->"
_RULES = (
    "Settings files are TOML. Any key may be left out, unless it is marked as required. An "
    "unknown key is an error, and so is one that has no effect where it stands. Paths are relative "
    "to the file that holds them. A key's name ends in its unit: `_s` and `_ms` for seconds and "
    "milliseconds, `_hz` for hertz, `_mm` for millimetres, `_deg` for degrees, `_uv` and `_mv` for "
    "microvolts and millivolts, and `_ma_pp` for milliamps peak to peak."
)
_REGIONS = {
    "occipital": "The occipital cortex",
    "sma": "The supplementary motor area",
    "pcc": "The posterior cingulate cortex",
    "mpfc": "The medial prefrontal cortex",
    "m1": "The primary motor cortex",
    "vpmc": "The ventral premotor cortex",
    "stg": "The superior temporal gyrus",
    "tpj": "The temporoparietal junction",
}
_VARIABLES = {
    "CLOSEDLOOP_HOME": "The folder that keeps each participant's stimulation time and personal "
    "cap, and what the console remembers. By default it is the user's data folder, which on Linux "
    "is `~/.local/share/closedloop`. Point it at a shared folder to count across computers and "
    "logins.",
    "CLOSEDLOOP_CACHE": "The folder in which solved head models are cached. By default it is the "
    "user's cache folder.",
    "LSLAPICFG": "The settings file of Lab Streaming Layer's own library, which says where streams "
    "are looked for.",
    "TMPDIR": "The folder for temporary files, such as a large recording's samples.",
    "PYTHONIOENCODING": "The encoding of what the commands print. By default it is UTF-8, also "
    "into a file or a pipe.",
}


def reference():
    """Return the page's text."""
    protocol = Sections(Protocol)
    sections = {
        "Commands": commands(),
        "Protocol keys": [*protocol.file(), *_regions()],
        "Biomarkers": protocol.biomarkers(),
        "Strategies": protocol.strategies(),
        "Profile keys": [*Sections(Profile).file(), *_options()],
        "Scenario keys": Sections(Scenario).file(),
        "Sweep keys": Sections(Sweep).file(),
        "Tissue keys": Sections(TissueTable).file(),
        "Environment variables": [entries((n, "", text) for n, text in _VARIABLES.items())],
        "Bundled files": _bundled(),
    }
    parts = [_NOTICE, "# Commands and keys"]
    parts.append(paragraph("This page lists every command, and every key of a settings file."))
    parts += ["\n".join(f"- {link(title)}" for title in sections), paragraph(_RULES)]
    for title, paragraphs in sections.items():
        parts += [f"## {title}", *paragraphs]
    return "\n\n".join(parts) + "\n"


def _regions():
    yield "### Named regions"
    yield paragraph(
        "A biomarker may give one of these as its `roi`, with no table of its own. It is then a "
        f"sphere with a radius of {keys_of(Roi)['radius_mm'].default:g} mm."
    )
    rows = [
        (f"`{name}`", _REGIONS[name.split("-")[-1]], f"`{list(centre)}`")
        for name, centre in NAMED.items()
    ]
    yield table(("Name", "Region", "Centre, in MNI millimetres"), rows)


def _options():
    for driver, options in (("ni", NiOptions), ("sound", SoundOptions)):
        yield f"### `[options]` of the `{driver}` driver"
        yield paragraph(about(options))
        yield Sections(options).keys(options, [key for key in keys_of(options) if key != "format"])


def _bundled():
    yield paragraph(
        "These come with closedloop, and can be given by name wherever a file of their kind can. "
        "`closedloop new FILE --from NAME` makes a copy to edit. The protocols that follow a "
        "published design cite it in their file; they are starting points, and no replications."
    )
    for kind in KINDS:
        yield f"### Bundled {kind}s"
        files = bundled(kind).items()
        rows = [(name, "", read_toml(path)["description"]) for name, path in files]
        yield entries(rows)

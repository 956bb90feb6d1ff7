"""The reference's sections on settings files, from what each table says about its keys."""

import json
import re
from collections import Counter

from closedloop.biomarkers.lab import LabBiomarker
from closedloop.protocol.keys import about, keys_of, kinds_of
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.rois import Roi
from closedloop.protocol.tables.stimulation import SHARED_STRATEGY_KEYS, StimulationBlock
from closedloop.stimulation.strategies.lab import LabStrategy
from testbench.reference.markdown import code, entries, link, paragraph

# The table requires it, but fills it in from a name or a mask.
_FILLED_IN = {(Roi, "mni_mm")}
_OF_TABLES = {"list": "a list of tables", "named": "named tables"}


class Sections:
    """The sections on one kind of file: one for its top, and one for each table within."""

    def __init__(self, root):
        self._root = root
        self._headings = _headings(root)

    def file(self):
        """Yield the paragraphs on the file's keys. Biomarkers and strategies come apart."""
        yield from self._section(self._root)
        for each, heading in self._headings.items():
            if each is not Biomarker:
                yield f"### {heading}"
                yield from self._section(each)

    def biomarkers(self):
        yield paragraph(f"{about(Biomarker)} Each has a table `[biomarkers.NAME]`.")
        yield paragraph("These keys are shared. Each kind below says which of them it reads.")
        yield self.keys(Biomarker, keys_of(Biomarker))
        yield from self._kinds(Biomarker, LabBiomarker, "biomarker", keys_of(Biomarker))

    def strategies(self):
        block = link(self._headings[StimulationBlock], "every stimulation block")
        yield paragraph(
            "A stimulation block's `strategy` says how its stimulus follows the EEG. Beside the "
            f"keys of {block}, each strategy reads some of these."
        )
        shared = [name for name in keys_of(StimulationBlock) if name in SHARED_STRATEGY_KEYS]
        yield self.keys(StimulationBlock, shared)
        yield from self._kinds(StimulationBlock, LabStrategy, "strategy", shared)

    def keys(self, owner, names):
        rows = []
        for key in map(keys_of(owner).get, sorted(names, key=lambda name: name != "kind")):
            required = key.required and (owner, key.name) not in _FILLED_IN
            default = _spelt(key.default)
            need = "; required" if required else f"; by default {default}" * bool(default)
            rows.append((key.name, self._takes(key.takes) + need, key.meaning))
        return entries(rows)

    def _section(self, owner):
        names = list(keys_of(owner))
        yield paragraph(about(owner))
        if owner is StimulationBlock:
            names = [name for name in names if name not in SHARED_STRATEGY_KEYS]
            yield paragraph(f"Each of the {link('strategies')} has further keys.")
        yield self.keys(owner, names)

    def _kinds(self, base, labs_own, noun, shared):
        naming, kinds = kinds_of(base)
        for name, kind in kinds.items():
            keys = keys_of(kind)
            read = [each for each in shared if each in keys and each != naming]
            sentences = [about(kind)]
            if unit := getattr(kind, "measured_in", ""):
                sentences.append(f"Its unit is {unit}." * (unit != "probability"))
            if "span_s" in keys:
                sentences.append(f"By default, its `span_s` is {kind.usual_span_s:g} s.")
            yield f"### `{name}` {noun}"
            yield paragraph(" ".join(filter(None, sentences)))
            yield paragraph(f'With `{naming} = "{name}"`, it reads {code(read)}.')
            if own := [each for each, key in keys.items() if key != keys_of(base).get(each)]:
                yield "These keys are its own, or differ for it."
                yield self.keys(kind, own)
        yield f"### Your lab's own {noun}"
        yield paragraph(f"{about(labs_own)} [Python](python.md) shows how to write one.")

    def _takes(self, takes):
        if not takes.tables:
            return re.sub(r'"[^"]*"|\btrue\b|\bfalse\b', r"`\g<0>`", str(takes))
        links = ", ".join(link(self._headings[each]) for each in dict.fromkeys(takes.tables))
        return f"{_OF_TABLES.get(takes.form, 'a table')} (see {links})"


def _headings(root):
    """Return a heading for each table within a file, those of its top level first."""
    found = {}
    for key in keys_of(root).values():
        for each in key.takes.tables:
            if len(key.takes.tables) > 1:
                found[each] = f"`{keys_of(each)['kind'].takes.words[0]}` block"
            else:
                forms = {"list": "[[{}]]", "named": "[{}.NAME]"}
                found[each] = f"`{forms.get(key.takes.form, '[{}]').format(key.name)}`"
    if Biomarker in found:
        found[Biomarker] = "Biomarkers"
    parents = list(found)
    for parent in parents:  # which grows
        for key in keys_of(parent).values():
            for each in key.takes.tables:
                if each not in found:
                    found[each] = f"`{key.name}` of a {found[parent]}"
                    parents.append(each)
    uses = Counter(t for each in found for key in keys_of(each).values() for t in key.takes.tables)
    return {
        each: heading.split(" of a ")[0] if uses[each] > 1 else heading
        for each, heading in found.items()
    }


def _spelt(default):
    """Return a default as TOML, or nothing if it is empty, or is made of tables."""
    plain = list(default) if isinstance(default, tuple) else default
    entries = plain if isinstance(plain, list) else [plain]
    if not entries or not all(isinstance(each, str | int | float) for each in entries):
        return ""
    return "`{}`".format(re.sub(r"\.0\b", "", json.dumps(plain, ensure_ascii=False)))

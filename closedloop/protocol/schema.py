"""The protocol file. docs/protocols.md explains every key."""

from typing import Self

from pydantic import model_validator

from closedloop.protocol import consistency
from closedloop.protocol.contents import ProtocolContents


class Protocol(ProtocolContents):
    """An experiment: what is measured, how it is cleaned, and the blocks that are run in order."""

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        consistency.check_biomarkers(self)
        consistency.check_maps(self)
        consistency.check_blocks(self)
        consistency.check_feedback(self)
        consistency.check_stimulation(self)
        consistency.check_blinding(self)
        consistency.check_responses(self)
        return self

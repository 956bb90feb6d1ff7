"""The protocol file. docs/reference.md explains every key."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from closedloop.protocol import consistency
from closedloop.protocol.contents import ProtocolContents
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario


class Protocol(ProtocolContents):
    """An experiment: what is measured, how it is cleaned, and the blocks that are run in order."""

    @model_validator(mode="before")
    @classmethod
    def _no_other_kind_of_file(cls, values: Any) -> Any:
        keys = set(values) if isinstance(values, Mapping) else set()
        if "blocks" in keys or keys <= cls.model_fields.keys():
            return values
        if keys <= Scenario.model_fields.keys():
            raise ValueError("this is a scenario, and no protocol. Give it as --source sim:FILE")
        if "driver" in keys and keys <= Profile.model_fields.keys():
            raise ValueError("this is a profile, and no protocol. Give it as --stimulator FILE")
        if "protocol" in keys:
            raise ValueError("this is a sweep, and no protocol. Give it to `closedloop sweep`")
        return values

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

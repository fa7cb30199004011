"""What the name of a published surrogate raster, `NSol-K-E-J`, encodes."""

from __future__ import annotations

import re
from dataclasses import dataclass

from spikeio.validation.documents import schema_document

_RULES = schema_document("surrogate-raster")["properties"]["fields"]["properties"]["rspiketimes"]["x-rules"]
_NAME_RULE = next(rule for rule in _RULES if rule["check"] == "named-size")

TRIALS_PER_PATTERN: int = _NAME_RULE["size"][0]["times"]
RASTERGRAMS: int = _NAME_RULE["size"][1]
SLOTS: int = _NAME_RULE["size"][2]

# What the levels 1 to 10 stand for.
EXTRA_SPIKES = (0, 2, 3, 4, 8, 11, 15, 20, 25, 35)
JITTER_MS = (0, 1, 3, 5, 10, 15, 20, 30, 40, 50)


@dataclass(frozen=True)
class RasterName:
    patterns: int
    extra_level: int
    jitter_level: int

    @property
    def trials(self) -> int:
        return self.patterns * TRIALS_PER_PATTERN

    @property
    def extra_spikes(self) -> int:
        return EXTRA_SPIKES[self.extra_level - 1]

    @property
    def jitter_ms(self) -> int:
        return JITTER_MS[self.jitter_level - 1]


def parse_raster_name(file_name: str) -> RasterName | None:
    match = re.search(_NAME_RULE["pattern"], file_name, re.IGNORECASE)
    return RasterName(int(match[1]), int(match[2]), int(match[3])) if match else None

"""How maketrials, bin and unbin say what they did."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spikeio.cli.common import note, result

if TYPE_CHECKING:
    from spikeio.trials.remarks import Remarks


def report(remarks: Remarks, target: object) -> None:
    for fact in remarks.facts:
        note(fact)
    for doubt in remarks.doubts:
        note(f"Warning: {doubt}")
    result(f"Wrote {target}. {remarks.summary}")

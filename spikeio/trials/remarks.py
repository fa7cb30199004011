"""What a computation has to say besides its result."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field

from spikeio.formats.choices import warn_of
from spikeio.wording import counted, printable


@dataclass
class Remarks:
    # The result in one line.
    summary: str = ""
    # What was done, such as where the clock rate came from.
    facts: list[str] = field(default_factory=list)
    # What was guessed, left out or looks unintended.
    doubts: list[str] = field(default_factory=list)

    def announce(self) -> None:
        """For the public Python functions: doubts are a warning at their caller's line, and facts are logged."""
        for fact in (*self.facts, self.summary):
            logging.getLogger("spikeio").info("%s", printable(fact))
        warn_of(self.doubts, stacklevel=4)


def tally(trials: int, spikes: int, inside: int, written: int) -> str:
    """The account of a cut: `inside` of the `spikes` lay in a trial, and with their copies they became `written`."""
    return (
        f"{counted(trials, 'trial')}: {inside:,} of {counted(spikes, 'spike')} kept, {spikes - inside:,} outside all "
        f"trials, {counted(written - inside, 'copy', 'copies')} made by overlap."
    )

"""The view on the Common Intermediate Format."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from spikeio.formats import building
from spikeio.formats.choices import Choice, Positions, chosen_trials, chosen_units, warn_of
from spikeio.formats.slicing import take_along
from spikeio.formats.view import Numbers, View, element_count, numbers, vector
from spikeio.matlab import Cell, Struct, Value


def location_label(electrode: float, unit: float) -> str:
    """The label of the FieldTrip unit that stands for a location: `elec3_unit1`."""
    return f"elec{int(electrode)}_unit{int(unit)}"


class Cif(View):
    """Events by trial and spikes by location, all in seconds on one clock: the input of cdttable.

    Build one from a list of codes and a list of times per trial, the spikes' times, and their (electrode, unit) pairs.
    """

    format = "cif"
    default_variable = "cif"

    def __init__(
        self,
        event_codes: Iterable[Any],
        event_times: Iterable[Any],
        spike_times: Any,
        spike_locations: Any,
        **others: Any,
    ) -> None:
        fields: dict[str, Value] = {}
        for name, data in {"event_codes": event_codes, "event_times": event_times}.items():
            columns = [building.column(*item) for item in building.arrays_in(data, name, "trial")]
            fields[name] = Cell(columns, (len(columns), 1))
        fields["spike_times"] = building.column(spike_times, "spike_times")
        fields["spike_locations"] = building.matrix(spike_locations, "spike_locations", columns=2)
        self.struct = Struct(fields | building.other_fields(others))

    @property
    def event_codes(self) -> Sequence[Numbers]:
        """Per trial, the codes of its events."""
        return self._vectors("event_codes")

    @property
    def event_times(self) -> Sequence[Numbers]:
        """Per trial, the seconds of its events."""
        return self._vectors("event_times")

    @property
    def spike_times(self) -> Numbers:
        return vector(self.struct["spike_times"])

    @property
    def spike_locations(self) -> Numbers:
        """Spikes × 2: electrode and unit."""
        return numbers(self.struct["spike_locations"]).reshape(-1, 2)

    @property
    def label(self) -> list[str]:
        """A name for each location that fired, by electrode and then unit."""
        return list(self.spikes_by_unit())

    @property
    def n_units(self) -> int:
        return len(self.spikes_by_unit())

    @property
    def n_trials(self) -> int:
        return len(self.event_codes)

    @property
    def spike_counts(self) -> list[int]:
        """Spikes per unit, in the order of `label`."""
        return [len(rows) for rows in self.spikes_by_unit().values()]

    def spikes_by_unit(self) -> dict[str, Positions]:
        """For each label, the rows of `spike_times` that hold its spikes, ascending."""
        locations = self.spike_locations
        order = np.lexsort((locations[:, 1], locations[:, 0]))
        ranked = locations[order]
        groups = np.split(order, np.flatnonzero((ranked[1:] != ranked[:-1]).any(axis=1)) + 1)
        return {location_label(*locations[rows[0]]): rows for rows in groups if len(rows)}

    def select(
        self, units: Choice | None = None, trials: Choice | None = None, *, trial_numbers: Choice | None = None
    ) -> Self:
        """The spikes of some units and the events of some trials. A CIF's spikes belong to no trial, so they stay.

        `units`: labels such as `elec3_unit1`, a mask, or positions from 0 in `label`. `trials`: a mask, or positions
        from 0 (the first trial is 0). `trial_numbers`: instead of `trials`, numbers from 1 (the first trial is 1).
        """
        struct, notes = self.struct, list[str]()
        spikes = element_count(struct["spike_times"])
        kept_trials = chosen_trials(trials, trial_numbers, self.n_trials)
        if units is not None:
            by_unit = self.spikes_by_unit()
            groups = list(by_unit.values())
            rows = np.sort(np.concatenate([groups[at] for at in chosen_units(units, list(by_unit))]))
            struct, notes = take_along(self.format, struct, "spike", spikes, rows, rivals={self.n_trials})
        if kept_trials is not None:
            untouched: dict[str, int | None] = {name: None for name in struct if struct[name] is not self.struct[name]}
            struct, more = take_along(
                self.format, struct, "trial", self.n_trials, kept_trials, rivals={spikes}, settled=untouched
            )
            notes += more
        warn_of(notes)
        return self.with_struct(struct)

    def _facts(self) -> dict[str, str]:
        events = sum(element_count(codes) for codes in self._cell("event_codes") or ())
        spikes = element_count(self.struct["spike_times"])
        return {"spikes": f"{spikes:,}", "trials": f"{self.n_trials:,}", "events": f"{events:,}"}

"""The view on a surrogate raster."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, Self

import numpy as np

from spikeio.errors import SpikeioError
from spikeio.formats import building
from spikeio.formats.choices import Choice, Positions, chosen_trials, chosen_units, warn_of
from spikeio.formats.indexing import take
from spikeio.formats.slicing import take_along
from spikeio.formats.view import Numbers, View, element_count, numbers, vector
from spikeio.matlab import ARRAY_TYPES, Struct, Value
from spikeio.matlab.arrays import padded
from spikeio.validation.raster_names import TRIALS_PER_PATTERN

# The variable that holds each shuffled trial's pattern once the patterns no longer have 35 trials each.
TRUE_PATTERN = "true_pattern"


def pattern_of(order: Positions) -> Numbers:
    """The pattern, from 1, of the trials at these positions of a full `spiketimes`."""
    return (order // TRIALS_PER_PATTERN + 1).astype(float)


def with_patterns(struct: Struct, order: Positions, pattern: Numbers) -> tuple[Struct, list[str]]:
    """`struct` with the trials' patterns spelled out, if `order` no longer implies them."""
    if TRUE_PATTERN not in struct and np.array_equal(pattern_of(order), pattern):
        return struct, []
    note = f"ceil(rpidx/{TRIALS_PER_PATTERN}) no longer gives a trial's pattern. The variable {TRUE_PATTERN} does."
    return Struct(struct.fields | {TRUE_PATTERN: pattern.reshape(1, -1)}), [] if TRUE_PATTERN in struct else [note]


class Raster(View):
    """Surrogate spike trains for testing pattern clustering: trials × rastergrams × slots, padded with zeros.

    `rpidx` counts from 1, as in MATLAB: `rspiketimes` equals `spiketimes[rpidx - 1]`.
    """

    format = "surrogate-raster"
    default_variable = None

    def __init__(self, rspiketimes: Any, spiketimes: Any = None, rpidx: Any = None, **others: Any) -> None:
        fields: dict[str, Value] = {"rspiketimes": building.matrix(rspiketimes, "rspiketimes")}
        if spiketimes is not None:
            fields["spiketimes"] = building.matrix(spiketimes, "spiketimes")
        if rpidx is not None:
            fields["rpidx"] = building.row(rpidx, "rpidx").astype(float)
        self.struct = Struct(fields | building.other_fields(others))

    @property
    def rspiketimes(self) -> Numbers:
        """The shuffled trials: all that a clustering algorithm may see."""
        return _slots(self.struct["rspiketimes"])

    @property
    def spiketimes(self) -> Numbers | None:
        """The same trials, grouped by pattern."""
        return _slots(self.struct["spiketimes"]) if "spiketimes" in self.struct else None

    @property
    def rpidx(self) -> Positions | None:
        """The permutation as stored, from 1."""
        return vector(self.struct["rpidx"]).astype(np.intp) if "rpidx" in self.struct else None

    @property
    def order(self) -> Positions | None:
        """Where each shuffled trial stands in `spiketimes`, from 0; also right if `rpidx` is the inverse or is off."""
        rpidx, grouped = self.rpidx, self.spiketimes
        if grouped is None:
            return None if rpidx is None else rpidx - 1
        shuffled, grouped = np.sort(self.rspiketimes).astype(float) + 0.0, np.sort(grouped).astype(float) + 0.0
        for order in () if rpidx is None else (rpidx - 1, np.argsort(rpidx)):
            if np.array_equal(grouped[order], shuffled):
                return order
        places = defaultdict(list)
        for position in reversed(range(len(grouped))):
            places[grouped[position].tobytes()].append(position)
        try:
            return np.array([places[trial.tobytes()].pop() for trial in shuffled], np.intp)
        except IndexError:
            return None

    @property
    def pattern(self) -> Positions | None:
        """The true pattern of each shuffled trial, from 1. None if the raster does not tell."""
        stated = self.struct.get(TRUE_PATTERN)
        if isinstance(stated, ARRAY_TYPES) and stated.size == self.n_trials:
            return vector(stated).astype(np.intp)
        order = self.order
        return None if order is None else pattern_of(order).astype(np.intp)

    @property
    def label(self) -> list[str]:
        """`rastergram1`, `rastergram2` and so on."""
        return [f"rastergram{number}" for number in range(1, self.n_units + 1)]

    @property
    def n_units(self) -> int:
        return self.struct["rspiketimes"].shape[1]

    @property
    def n_trials(self) -> int:
        return self.struct["rspiketimes"].shape[0]

    @property
    def spike_counts(self) -> list[int]:
        """Spikes per rastergram."""
        return list(np.count_nonzero(self.rspiketimes, axis=(0, 2)).tolist())

    def select(
        self, units: Choice | None = None, trials: Choice | None = None, *, trial_numbers: Choice | None = None
    ) -> Self:
        """Some rastergrams and shuffled trials, in the order given, with `spiketimes` and `rpidx` to match.

        `units`: labels such as `rastergram1`, a mask, or positions from 0. `trials`: a mask, or positions from 0 (the
        first trial is 0). `trial_numbers`: instead of `trials`, numbers from 1 (the first trial is 1).
        """
        kept_trials = chosen_trials(trials, trial_numbers, self.n_trials)
        struct, notes = (self.struct, []) if kept_trials is None else self._with_trials(kept_trials)
        if units is not None:
            kept = chosen_units(units, self.label)
            unrelated = [name for name in struct if name not in self.struct or self.n_units not in self[name].shape]
            settled: dict[str, int | None] = dict.fromkeys(["events", TRUE_PATTERN, *unrelated])
            rivals = padded(self["rspiketimes"].shape, 3)[::2]
            struct, more = take_along(
                self.format, struct, "rastergram", self.n_units, kept, rivals=rivals, settled=settled
            )
            notes += more
        warn_of(notes)
        return self.with_struct(struct)

    def _with_trials(self, kept: Positions) -> tuple[Struct, list[str]]:
        settled: dict[str, int | None] = dict.fromkeys(("spiketimes", "rpidx", "events", TRUE_PATTERN))
        rivals = self.rspiketimes.shape[1:]
        struct, notes = take_along(
            self.format, self.struct, "trial", self.n_trials, kept, rivals=rivals, settled=settled
        )
        fields, order, pattern = struct.fields, self.order, self.pattern
        if order is None and "spiketimes" in fields:
            raise SpikeioError(
                "the trials of rspiketimes cannot be matched with those of spiketimes. Validate the raster."
            )
        if pattern is None:
            return struct, notes
        rows = kept if order is None else order[kept]
        ranks = np.argsort(np.argsort(rows))
        if "spiketimes" in fields:
            fields["spiketimes"] = take(fields["spiketimes"], 0, np.sort(rows))
        if "rpidx" in fields:
            old = numbers(fields["rpidx"])
            fields["rpidx"] = (ranks + 1).astype(old.dtype).reshape((1, -1) if len(old) == 1 else (-1, 1))
        struct, more = with_patterns(Struct(fields), ranks, pattern[kept].astype(float))
        return struct, notes + more

    def _facts(self) -> dict[str, str]:
        trials, rastergrams, slots = padded(self.struct["rspiketimes"].shape, 3)
        facts = {"trials": f"{trials:,}", "rastergrams": f"{rastergrams:,}", "slots": f"{slots:,}"}
        if "rpidx" in self.struct:
            facts["rpidx"] = f"counts from 1 to {element_count(self.struct['rpidx']):,}"
        return facts


def _slots(value: Value) -> Numbers:
    return numbers(value).reshape(padded(value.shape, 3))

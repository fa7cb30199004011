"""The view on cdttable's trial table."""

from __future__ import annotations

from spikeio.formats.view import Numbers, View, vector


class CdtTable(View):
    """A CIF cut into trials, with a row per trial. `table["spikeTimes"]` gives any column."""

    format = "cdt-table"
    default_variable = "CDTTable"

    @property
    def condition(self) -> Numbers:
        return vector(self.struct["condition"])

    @property
    def n_trials(self) -> int:
        return self.struct["condition"].shape[0]

    def _facts(self) -> dict[str, str]:
        return {"trials": f"{self.n_trials:,}"}

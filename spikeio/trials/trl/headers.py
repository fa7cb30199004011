"""What the names of a `trl`'s columns say about their order."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from spikeio.errors import SpikeioError
from spikeio.trials.remarks import Remarks
from spikeio.trials.trl.table import LAYOUT, ROLES
from spikeio.wording import listed

_WORDS = ("beg|begin|beginning|start|onset|first|from", "end|stop|last|to", "offset|off")
_FILLER = "(?:trial|trl|samples?|smp|timestamps?|times?|ticks?|ts|t|idx|index|in|s|sec|ms|us)*"
_PATTERNS = [re.compile(f"{_FILLER}(?:{words}){_FILLER}") for words in _WORDS]
_TRIGGER_OFFSET = re.compile(f"(?:trigger|trig)offset{_FILLER}")


def role_of(name: str) -> int | None:
    """The position in `ROLES` that a name such as `begsample` or `Stop time (ticks)` stands for."""
    plain = re.sub(r"[(\[].*|[\W_]", "", unicodedata.normalize("NFKC", name[:60]).lower())[:24]
    if _TRIGGER_OFFSET.fullmatch(plain):
        return 2
    return next((role for role, pattern in enumerate(_PATTERNS) if pattern.fullmatch(plain)), None)


def names_all_roles(names: Sequence[str]) -> bool:
    return {0, 1, 2} <= set(map(role_of, names))


def column_order(source: str, names: Sequence[str], remarks: Remarks) -> list[int]:
    """Begin, end and offset by name where all three are named, else by position; then the other columns."""
    roles = [role_of(name) for name in names]
    positions = list(range(len(names)))
    if roles[:3] == [0, 1, 2] or len(names) < 3:
        return positions
    quoted = [f"'{name[:40]}'" for name in names]
    if all(roles.count(role) == 1 for role in range(3)):
        first = [roles.index(role) for role in range(3)]
        remarks.facts.append(f"Begin, end and offset are the columns {listed([quoted[at] for at in first])}.")
        return first + [at for at in positions if at not in first]
    for at, role in enumerate(roles):
        is_end_of_onset = (at, role) == (1, 2)
        if role is not None and at != role and roles[role] != role and not is_end_of_onset:
            raise SpikeioError(
                f"{source}: column {at + 1} is named {quoted[at]}, but the {ROLES[role]} belongs in column {role + 1}. "
                f"Name one column each begin, end and offset, or put them first. {LAYOUT}"
            )
    if not all(re.fullmatch(r"(Var|V|trl_?|Column ?|col)?\d*", name) for name in names[:3]):
        remarks.doubts.append(
            f"The columns {listed(quoted[:3])} of {source} were taken as begin, end and offset, by their position."
        )
    return positions

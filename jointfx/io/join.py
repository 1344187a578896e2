"""The rows of each file, matched to the participants by `id`."""

import re
from dataclasses import dataclass, field

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.arms import Allocation
from jointfx.io.cells.missing import MISSING_TEXTS
from jointfx.io.dataset import Dataset
from jointfx.io.participants import Participants


@dataclass(frozen=True, eq=False)
class Joined:
    dataset: Dataset
    owners: Participants  # of this file's rows
    owner_of_entry: np.ndarray  # for each entry of the first file, its entry in `owners`
    warnings: list[CodedWarning] = field(default_factory=list)

    def rows_of(self, entries: np.ndarray) -> np.ndarray:
        """Whether each row belongs to one of these entries of the first file."""
        chosen = np.zeros(len(self.owners.person), bool)
        chosen[self.owner_of_entry[entries]] = True
        return chosen[self.owners.entry_of_row]

    def having(self, rows: np.ndarray) -> np.ndarray:
        """Which entries of the first file have any of these rows."""
        return self.owners.having(rows)[self.owner_of_entry]


def join(datasets: list[Dataset], participants: Participants, arms: Allocation) -> list[Joined]:
    main, *others = datasets
    first = Joined(main, participants, np.arange(len(participants.person)))
    return [first, *(_joined(other, main, participants, arms) for other in others)]


def _joined(dataset: Dataset, main: Dataset, participants: Participants, arms: Allocation) -> Joined:
    (keys, key_of_row), (main_keys, main_key_of_row) = dataset.people, main.people
    ids, nobody = dataset.table.cells(str(main.spec.id)), len(main_keys)
    known = {key: position for position, key in enumerate(main_keys) if key not in MISSING_TEXTS}
    owner = np.array([known.get(key, nobody) for key in keys])[key_of_row]
    owner_of_entry = np.empty(len(participants.person), np.int64)
    owner_of_entry[participants.entry_of_row] = main_key_of_row

    cure = f"Write the ids as in {main.table.source}."
    if not np.isin(owner_of_entry[arms.analysed], owner).any() and (owner == nobody).any():
        theirs, ours = listed(keys, 3), listed(main_keys, 3)
        raise ids.error(f"has none of the participants: its ids are {theirs}, and theirs {ours}.\n{cure}")
    without_rows = {_loosely(key) for key in known.keys() - set(keys)}
    misspelt = np.array([key not in known and _loosely(key) in without_rows for key in keys])[key_of_row]
    cause = "from a participant's id only in leading zeros or punctuation"
    ids.refuse(misspelt, f"differs {cause}", f"differ {cause}", cure)

    warnings = []
    if (strays := owner == nobody).any():
        message = (
            f"Left out of {dataset.table.source} for having no {quoted(ids.name)} that is in {main.table.source}: "
            f"{counted(int(strays.sum()), 'row')}, the first {ids.show(int(strays.argmax()))}."
        )
        warnings.append(CodedWarning("unmatched_ids", message))
    everyone = np.arange(nobody + 1)
    owners = Participants(ids, owner, [], np.ones(len(owner), bool), strays, everyone, np.zeros_like(everyone))
    return Joined(dataset, owners, owner_of_entry, warnings)


def _loosely(key: str) -> str:
    return " ".join(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", key))

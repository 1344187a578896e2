"""The rows of each file, matched to the participants by `id`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.arms import Allocation
from jointfx.io.cells.missing import MISSING_TEXTS
from jointfx.io.dataset import Dataset
from jointfx.io.participants import (
    Participants,
)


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
    keys, main_keys = _ids_to_match(dataset, main)
    key_of_row, main_key_of_row = dataset.people[1], main.people[1]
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


def _ids_to_match(dataset: Dataset, main: Dataset) -> tuple[list[str], list[str]]:
    """The distinct ids of both files: their codes or their value labels, whichever the files have in common."""
    codes = dataset.people[0], main.people[0]
    labelled = [one for one in (dataset, main) if one.id_labels]
    if not labelled:
        return codes
    labels = dataset.id_labels or codes[0], main.id_labels or codes[1]
    by_code, by_label = _matches(*codes), _matches(*labels)
    if not by_code or (by_label and len(labelled) == 2):  # each file may have numbered its own labels
        return labels
    alike = by_label or _matches(*(map(_digits, keys) for keys in labels))  # the label S007 may be the id 7
    either = by_code | alike
    if all(len(set(side)) == len(either) for side in zip(*either, strict=True)):  # nobody has two partners
        return labels if len(by_label) > len(by_code) else codes
    file, column = labelled[-1], str(main.spec.id)
    if meaning := file.numbers_mean(column):
        return labels if meaning == "labels" else codes
    ids, other = file.table.cells(column), main if file is dataset else dataset
    pairs = [f"{code} = {label}" for code, label in ids.raw.value_labels.items() if code != label]
    raise ids.error(
        f"the ids in {other.table.source} could be this column's codes or its value labels, which are different "
        f"participants (code = label: {listed(pairs, 4)}).\nSay which: "
        f"`data: {{path: ..., numbers_mean: {{{ids.name}: labels}}}}`, or `codes`."
    )


def _matches(keys: Iterable[str], main_keys: Iterable[str]) -> set[tuple[int, int]]:
    """The positions of the ids that match."""
    known = {key: position for position, key in enumerate(main_keys) if key not in MISSING_TEXTS}
    return {(position, known[key]) for position, key in enumerate(keys) if key in known}


def _digits(key: str) -> str:
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+", key))


def _loosely(key: str) -> str:
    return " ".join(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", key))

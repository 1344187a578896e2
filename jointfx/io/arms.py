"""Who is treated, who is a control, and who is left out before any endpoint is looked at."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.cells.levels import Levels
from jointfx.io.dataset import Dataset, blank_cure
from jointfx.io.participants import Participants, find_participants
from jointfx.results.base import Count
from jointfx.spec.columns import Arm, Treatment, levels_of

CONTROL, TREATED, OTHER_ARM, NO_ARM = range(4)


@dataclass(frozen=True, eq=False)
class Allocation:
    treatment: Treatment  # with both arms named
    arm: np.ndarray  # for each participant
    analysed: np.ndarray  # for each entry: kept by `where`, and in one of the two arms
    counted: np.ndarray  # for each entry: analysed, and not a participant's copy in a later imputation
    rows: np.ndarray  # for each row of the first file: kept, and of an analysed entry
    left_out: list[Count]
    warnings: list[CodedWarning]
    treated_level: np.ndarray  # for each entry: which of the treated arm's levels it has, from 1; otherwise 0


def count_by_arm(what: str, arm: np.ndarray) -> Count:
    treated, control = int((arm == TREATED).sum()), int((arm == CONTROL).sum())
    return Count(what=what, treated=treated, control=control, other=len(arm) - treated - control)


def count_any(groups: dict[str, np.ndarray], arm: np.ndarray) -> list[Count]:
    return [count_by_arm(what, arm[who]) for what, who in groups.items() if who.any()]


def assign_arms(dataset: Dataset, participants: Participants) -> Allocation:
    column, rows = dataset.spec.treatment.column, np.flatnonzero(participants.kept)
    kept, whole = dataset.levels(column, rows), dataset.levels(column)
    _refuse_emptied_arms(dataset, participants, whole)
    both = dict(zip(("treated", "control"), _both_arms(dataset.spec.treatment, kept), strict=True))
    treated, control = map(levels_of, both.values())
    kept.refuse_near_misses((*treated, *control))
    if (kept.matching(treated) & kept.matching(control)).any():
        raise kept.cells.error(f"{listed(treated)} and {listed(control)} are one level. Name two different arms.")
    in_arm = [whole.matching(labels) for labels in (control, treated, [""])]
    of_row = np.select(in_arm, [CONTROL, TREATED, np.nan], OTHER_ARM)
    cure = _cure_for_two_arms(participants, whole, of_row)
    selected = participants.having(rows)
    anywhere = participants.spread(of_row, np.arange(len(of_row)))
    arm = np.where(selected, participants.gather(of_row[rows], rows, whole.cells, cure), anywhere)
    arm = np.nan_to_num(arm, nan=NO_ARM).astype(np.int64)
    analysed = selected & (arm <= TREATED)
    analysed_rows = participants.kept & analysed[participants.entry_of_row]
    if participants.ids:
        participants.ids.refuse(
            participants.unnamed & analysed_rows, "is a missing id", "are missing ids", "Fill in every id."
        )

    once = participants.imputation == participants.imputation.min()
    others = [whole.names[code] for code in np.unique(whole.codes[participants.kept & (of_row == OTHER_ARM)])]
    reasons = {
        "not selected by where": ~selected,
        f"other arm ({listed(others, 3)})": selected & (arm == OTHER_ARM),
        "no arm recorded": (armless := selected & (arm == NO_ARM)),
    }
    treatment = dataset.spec.treatment.model_copy(update=both)
    left_out = count_any({why: who & once for why, who in reasons.items()}, arm)
    warnings = [*kept.warnings(), *_no_arm_warnings(whole, participants, armless & once)]
    level_of_row = np.select([kept.matching([label]) for label in treated], 1.0 + np.arange(len(treated)), np.nan)
    level = np.nan_to_num(participants.spread(level_of_row, rows)).astype(np.int64)
    return Allocation(treatment, arm, analysed, analysed & once, analysed_rows, left_out, warnings, level)


def count_arms(dataset: Dataset) -> dict[str, int]:
    """The participants whom `where` keeps, by level. Someone may be at several levels of a pooled arm."""
    participants, levels = find_participants(dataset), dataset.levels(dataset.spec.treatment.column)
    once = participants.imputation == participants.imputation.min()
    members = (
        participants.having(np.flatnonzero(participants.kept & (levels.codes == code)))
        for code in range(len(levels.names))
    )
    counts = {name: int((who & once).sum()) for name, who in zip(levels.names, members, strict=True)}
    return {name: count for name, count in counts.items() if count}


def arm_name(arm: Arm | None) -> str:
    return " or ".join(levels_of(arm))


def _refuse_emptied_arms(dataset: Dataset, participants: Participants, levels: Levels) -> None:
    treatment, any_arm = dataset.spec.treatment, levels.codes >= 0
    treated = levels.matching(levels_of(treatment.treated))
    control = levels.matching(levels_of(treatment.control)) if treatment.control else any_arm & ~treated
    emptied = {"no row with an arm": any_arm, "the treated arm empty": treated, "the control arm empty": control}
    for what, rows in emptied.items():
        if cause := dataset.emptied_by(participants.filters, rows, what):
            raise levels.cells.error(cause)


def _cure_for_two_arms(participants: Participants, levels: Levels, of_row: np.ndarray) -> str:
    """Levels that go with one arm alone may be its other names, as REDCap's events are."""
    cure = "A participant belongs to one arm. Correct the file, or select one period with `where`."
    if not (of_row == OTHER_ARM).any():
        return cure
    members = (participants.having(np.flatnonzero(of_row == arm)) for arm in (TREATED, CONTROL))
    treated, control = (set(np.unique(levels.codes[who[participants.entry_of_row]])) - {-1} for who in members)
    if treated & control:
        return cure
    lists = (listed([levels.names[code] for code in sorted(codes)], 60) for codes in (treated, control))
    return "{}\nIf these are names of one arm, list them all: `treated: [{}], control: [{}]`.".format(cure, *lists)


def _both_arms(treatment: Treatment, levels: Levels) -> tuple[Arm, Arm]:
    treated, control, answers = treatment.treated, treatment.control, levels.no_and_yes()
    if treated is None and answers:
        no, yes = answers
        treated = no if levels.find(yes) in map(levels.find, levels_of(control)) else yes
    if treated is None:
        raise levels.cells.error(
            f"holds {listed(levels.names) or 'no values'}, so it is not plain which arm is treated.\n"
            "Name both arms: `treatment: {column: ..., treated: ..., control: ...}`."
        )
    if control is None:
        treated_codes = set(map(levels.find, levels_of(treated)))
        rest = [name for code, name in enumerate(levels.names) if code not in treated_codes]
        if not rest:
            cure = blank_cure(levels.cells.name) if (levels.codes < 0).any() else "Check the column."
            raise levels.cells.error(f"the control arm is empty. {cure}")
        if len(rest) > 1:
            raise levels.cells.error(
                f"the control arm could be any of {listed(rest)}. Name it, or a list to pool: `control: ...`."
            )
        control = rest[0]
    return treated, control


def _no_arm_warnings(levels: Levels, participants: Participants, armless: np.ndarray) -> list[CodedWarning]:
    if not armless.any():
        return []
    first = levels.cells.place(int((armless[participants.entry_of_row] & participants.kept).argmax()))
    message = (
        f"Left out for having no arm in column {quoted(levels.cells.name)}: "
        f"{counted(int(armless.sum()), 'participant')}, the first in {first}."
    )
    return [CodedWarning("no_arm", message)]

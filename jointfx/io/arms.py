"""Who is treated, who is a control, and who is left out before any endpoint is looked at."""

from dataclasses import dataclass

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.cells.levels import Levels
from jointfx.io.dataset import Dataset
from jointfx.io.participants import Participants
from jointfx.results.analysis import Count
from jointfx.spec.columns import Treatment

CONTROL, TREATED, OTHER_ARM, NO_ARM = range(4)


@dataclass(frozen=True, eq=False)
class Allocation:
    treatment: Treatment  # with both arms named
    arm: np.ndarray  # for each participant
    analysed: np.ndarray  # for each entry: kept by `where`, and in one of the two arms
    counted: np.ndarray  # for each entry: analysed, and not a participant's copy in a later imputation
    rows: np.ndarray  # for each row: kept, and of such an entry
    left_out: list[Count]
    warnings: list[CodedWarning]


def count_by_arm(what: str, arm: np.ndarray) -> Count:
    treated, control = int((arm == TREATED).sum()), int((arm == CONTROL).sum())
    return Count(what=what, treated=treated, control=control, other=len(arm) - treated - control)


def count_any(groups: dict[str, np.ndarray], arm: np.ndarray) -> list[Count]:
    return [count_by_arm(what, arm[who]) for what, who in groups.items() if who.any()]


def assign_arms(dataset: Dataset, participants: Participants) -> Allocation:
    column, rows = dataset.spec.treatment.column, np.flatnonzero(participants.kept)
    kept, whole = dataset.levels(column, rows), dataset.levels(column)
    treated, control = _both_arms(dataset.spec.treatment, kept)
    kept.refuse_near_misses((treated, control))
    if (kept.matching([treated]) & kept.matching([control])).any():
        raise kept.cells.error(f"{quoted(treated)} and {quoted(control)} are one level. Name two different arms.")
    in_arm = [whole.matching([label]) for label in (control, treated, "")]
    of_row = np.select(in_arm, [CONTROL, TREATED, np.nan], OTHER_ARM)
    cure = "A participant belongs to one arm. Correct the file, or select one period with `where`."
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
    treatment = dataset.spec.treatment.model_copy(update={"treated": treated, "control": control})
    left_out = count_any({why: who & once for why, who in reasons.items()}, arm)
    warnings = [*kept.warnings(), *_no_arm_warnings(whole, participants, armless & once)]
    return Allocation(treatment, arm, analysed, analysed & once, analysed_rows, left_out, warnings)


def _both_arms(treatment: Treatment, levels: Levels) -> tuple[str, str]:
    treated, control, answers = treatment.treated, treatment.control, levels.no_and_yes()
    if treated is None and answers:
        no, yes = answers
        treated = no if control is not None and levels.find(control) == levels.find(yes) else yes
    if treated is None:
        raise levels.cells.error(
            f"holds {listed(levels.names) or 'no values'}, so it is not plain which arm is treated.\n"
            "Name both arms: `treatment: {column: ..., treated: ..., control: ...}`."
        )
    if control is None:
        treated_code = levels.find(treated)
        rest = [name for code, name in enumerate(levels.names) if code != treated_code]
        if not rest:
            raise levels.cells.error("the control arm is empty. Check the column and `where`.")
        if len(rest) > 1:
            raise levels.cells.error(f"the control arm could be any of {listed(rest)}. Name it: `control: ...`.")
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

"""Where a spec's files are, and what `--data` puts in their place."""

import os
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import TypeVar

from jointfx.core.errors import InputError
from jointfx.core.wording import quoted, refusal
from jointfx.io.dataset import Dataset
from jointfx.io.formats.source import Source, read_table
from jointfx.io.mentions import data_files, read_options
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.columns import DataFile, Measurement
from jointfx.spec.load import Loaded

M = TypeVar("M", bound=Measurement)


def read_datasets(loaded: Loaded[AnalysisSpec], spec: AnalysisSpec, data: "Source | None") -> list[Dataset]:
    """A dataset for each file, that of the participants first. Their spec has the paths that were really read."""
    files = data_files(spec)
    sources = [_source(loaded, file, data) for file in files]
    if any(_path(source) in (None, "-") for source in sources[1:]):
        raise InputError(
            f"{loaded.locate()}: standard input or a DataFrame can only be the top-level `data`. "
            "Give each endpoint's or covariate's own `data` the path of a file."
        )
    if data is not None:
        recorded = [_recorded(file, source, loaded) for file, source in zip(files, sources, strict=True)]
        spec = _with_files(spec, files, recorded)
        files = recorded
    datasets, problems = [], []
    for file, source in zip(files, sources, strict=True):
        try:
            datasets.append(Dataset(read_table(source, read_options(spec, file)), spec, file))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise refusal(problems)
    return datasets


def _path(source: Source) -> str | None:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def _source(loaded: Loaded[AnalysisSpec], file: DataFile, data: "Source | None") -> Source:
    """`data` is a file in place of the top-level one, or a folder that holds every file under its own name."""
    main = loaded.spec.data.path
    written, given = file.path or main, None if data is None else _path(data)
    if written and given and os.path.isdir(given):  # noqa: PTH112 (pathlib raises where it may not look)
        name = PureWindowsPath(written).name  # which takes either kind of slash
        paths = {one.path or main or "" for one in data_files(loaded.spec)}
        if len({loaded.resolve(path) for path in paths if PureWindowsPath(path).name == name}) > 1:
            raise InputError(f"--data {given}: the spec has several files called {quoted(name)}. Use --set for each.")
        return Path(given, name)
    if data is not None and (written == main or (main and written and loaded.resolve(written) == loaded.resolve(main))):
        return data
    if not written:
        raise InputError(f'{loaded.locate()}: the key "data" is missing. Add `data: FILE`, or use --data.')
    return written if written == "-" else loaded.resolve(written)


def _recorded(file: DataFile, source: Source, loaded: Loaded[AnalysisSpec]) -> DataFile:
    """Relative to the spec, unless the user gave an absolute path."""
    path = _path(source)
    if file != loaded.spec.data and (not file.path or source == loaded.resolve(file.path)):
        return file
    if path and path != "-" and not Path(path).is_absolute():
        path = str(Path(path).absolute())
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            path = os.path.relpath(path, loaded.folder)
    return file.model_copy(update={"path": path})


def _with_files(spec: AnalysisSpec, old: list[DataFile], new: list[DataFile]) -> AnalysisSpec:
    def moved(one: M) -> M:
        return one.model_copy(update={"data": new[old.index(one.data)]}) if one.data else one

    missing = spec.missing.model_copy(update={"auxiliary": tuple(map(moved, spec.missing.auxiliary))})
    groups = {key: tuple(map(moved, getattr(spec, key))) for key in ("secondary", "covariates")}
    return spec.model_copy(update={"data": new[0], "primary": moved(spec.primary), "missing": missing, **groups})

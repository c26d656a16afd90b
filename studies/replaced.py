"""The files that a study's result wrote, so that they can go when another replaces it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..inputs.document import Document
from ..inputs.kept import sha256
from ..sims.results.store import SUMMARY, read_json

FILES_KEY = "files_sha256"
_LONGEST_WRITING_S = 60.0
_UNLISTED = {
    "queue": "waits.csv scenario.yaml",
    "pricing": "waits.csv scenario.yaml",
    "sizing": "dispatch.csv tried.csv cars.csv scenario.yaml",
    "carport": "materials.csv dispatch.csv cars.csv scenario.yaml",
    "chargers": "profiles.csv cars.csv allocation.csv scenario.yaml",
    "siting": "ranking.csv catalogue.csv "
    "occurrences_by_attribute.csv weights_by_attribute.csv "
    "occurrences_by_subcategory.csv weights_by_subcategory.csv "
    "occurrences_by_category.csv weights_by_category.csv "
    "scenario.yaml",
    "peak-shaving": "cases.csv schedules.csv scenario.yaml site.csv",
    "regulation": "cars.csv intervals.csv series.csv scenario.yaml",
    "capacity": "history.csv asset.yaml",
    "harmonics": "spectra.csv trials.csv asset.yaml",
    "converter": "points.csv sweep.csv asset.yaml",
    "eco-driving": "traces.csv asset.yaml",
    "risk": "curve.csv",
}
"""What each study could write, tables first, in the releases whose summaries list no files."""


def replaced_files(folder: Path, document: Document) -> list[Path]:
    """Those that are still as they were written. None if the new study reads one, for it may refer to the others."""
    try:
        summary = read_json(folder / SUMMARY)
        if FILES_KEY in summary:
            # Going by what the folder holds, no name in a summary can lead out of it.
            listed = (path for path in folder.iterdir() if path.name in summary[FILES_KEY] and path.is_file())
            own = [path for path in listed if sha256(path) == summary[FILES_KEY][path.name]]
        else:
            own = _written_with_summary(folder, _UNLISTED[summary["study"]].split())
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []
    names = {path.name for path in own}
    read = [document.folder / Path(document.file).name, *(document.folder / text for text in _texts(document.data))]
    return [] if any(path.name in names and path.parent.resolve() == folder.resolve() for path in read) else own


def _written_with_summary(folder: Path, names: list[str]) -> list[Path]:
    """A study writes its tables, its other files and its summary in one go. What is older or newer is the user's."""
    end = (folder / SUMMARY).stat().st_mtime
    times = {path: path.stat().st_mtime for name in names if (path := folder / name).is_file()}
    times = {path: time for path, time in times.items() if end - _LONGEST_WRITING_S <= time <= end}
    start = next(iter(times.values()), end)
    return [path for path, time in times.items() if time >= start]


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str | Path):
        yield str(data)
    elif isinstance(data, Mapping | list | tuple):
        for value in data.values() if isinstance(data, Mapping) else data:
            yield from _texts(value)

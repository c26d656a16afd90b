"""Runs a study and writes its answer."""

import json
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ..inputs.document import Document, read_document
from ..inputs.errors import InputError
from ..inputs.kept import sha256
from ..sims.results.export import write_csv
from ..sims.results.store import SUMMARY, refuse_taken, replacing, write_json
from .base import StudyResult
from .registry import STUDIES
from .replaced import FILES_KEY, replaced_files

STUDY_RESULT_VERSION = 1


def example(name: str) -> Path:
    """The bundled input of a study."""
    _ = STUDIES[name]
    if not (path := Path(str(files("gridparley.configs"))) / "studies" / f"{name}.yaml").is_file():
        raise InputError(f"The study {name} has no bundled example; give it a file.")
    return path


def study(
    name: str,
    source: Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> StudyResult:
    """Run a study on a file, on the same keys as a mapping, or on its bundled example. Write it to `out`."""
    chosen = STUDIES[name]
    document = Document(dict(source)) if isinstance(source, Mapping) else read_document(Path(source or example(name)))
    if chosen.answer_scenario is not None and isinstance(document.data, Mapping) and "agents" in document.data:
        answer = chosen.answer_scenario
    else:
        answer = partial(chosen.answer, document.validate(chosen.Input))
    if out is not None and not overwrite:
        refuse_taken(Path(out), [SUMMARY, "report.html"])
    result = answer(document)
    head = {"format_version": STUDY_RESULT_VERSION, "study": name, "gridparley": version("gridparley")}
    result.summary = _plain({**head, **result.summary, "warnings": result.summary.get("warnings", [])})
    if out is not None:
        _write(result, Path(out), overwrite, document)
    return result


def _plain(data: Any) -> Any:
    """Without numpy's types, and with null where JSON has no number."""
    return json.loads(json.dumps(data, default=lambda value: value.tolist()), parse_constant=lambda _: None)


def _write(result: StudyResult, folder: Path, overwrite: bool, document: Document) -> None:
    contents = {f"{name}.csv": table for name, table in result.tables.items()} | result.files
    if not overwrite:
        refuse_taken(folder, list(contents))
    with replacing(folder) as draft:
        for name, content in contents.items():
            if isinstance(content, pd.DataFrame):
                write_csv(draft / name, [content])
            else:
                text = yaml.safe_dump(
                    _plain(content), sort_keys=False, allow_unicode=True, default_flow_style=None, width=120
                )
                (draft / name).write_text(text, encoding="utf-8")
        result.page.write(draft / "report.html")
        result.summary[FILES_KEY] = {name: sha256(draft / name) for name in contents}
        write_json(draft / SUMMARY, result.summary)
        # The old summary says which files are its own, and it is about to be replaced.
        stale = [path for path in replaced_files(folder, document) if not (draft / path.name).exists()]
    for path in stale:
        path.unlink(missing_ok=True)

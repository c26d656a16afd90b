"""A finished run, read from its folder."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib import import_module
from itertools import accumulate, groupby
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as compute
import pyarrow.parquet as parquet

from ...inputs.errors import InputError, suggest
from ...inputs.kept import KEPT
from ..audit import audit_run, damage
from ..display import result_html
from .store import MANIFEST, STATEMENTS, SUMMARY, WORKBOOK, is_free, read_json

RESULT_VERSION = 1
_ROWS_AT_ONCE, _AGENT_ROWS_AT_ONCE = 150_000, 1_500_000
_BY_AGENT = ("schedules", "inputs", "units")
_DAMAGE = (
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    OSError,
    pa.ArrowException,
)
_REMEDY = "Restore the folder from a copy, or run the scenario again."
_IN_USE: set["Result"] = set()
"""A temporary result's files go with the object. Whoever took the report's path still needs them."""


class Result:
    """A finished run in its folder. Tables are read when they are asked for, and their times are in UTC."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self.manifest: dict[str, Any] = self._json(MANIFEST)
        """The format's version, the seed, the versions of libraries and the names of the tables."""
        if (version := self.manifest.get("format_version")) != RESULT_VERSION:
            raise InputError(f"{folder} has result format {version}; this release reads {RESULT_VERSION}. Upgrade it.")

    def _json(self, name: str) -> Any:
        try:
            data = read_json(self.folder / name)
        except OSError as error:
            cause = f"{name} cannot be read ({error.strerror})"
            raise InputError(f"{self.folder} holds no finished result: {cause}.") from None
        except (ValueError, RecursionError):
            raise self._damaged(f"{name} is cut short, or is not JSON") from None
        if not isinstance(data, dict):
            raise self._damaged(f"{name} holds no keys")
        return data

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"The result in {self.folder} is damaged: {cause}. {_REMEDY}")

    @contextmanager
    def _reading(self, file: str) -> Iterator[None]:
        """Files that were cut short or edited can fail in any of these ways."""
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            cause = f"lacks {error}" if isinstance(error, KeyError) else "is cut short, or was changed"
            raise self._damaged(f"{file} {cause}") from error

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The run's figures: costs, savings, the bound, warnings and the audit."""
        return dict(self._json(SUMMARY))

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """The scenario with every default filled in."""
        return dict(self._json("scenario.json"))

    @property
    def report(self) -> Path:
        """The path of the report's page."""
        _IN_USE.add(self)
        return self.folder / "report.html"

    @property
    def table_names(self) -> list[str]:
        """The names that `table` takes."""
        with self._reading(MANIFEST):
            return list(self.manifest["tables"])

    def _file(self, name: str) -> parquet.ParquetFile:
        if name not in self.table_names:
            raise InputError(f"{name!r} is not a table of this result. {suggest(name, self.table_names, most=30)}")
        with self._reading(file := f"{name}.parquet"):
            try:
                return parquet.ParquetFile(self.folder / file)
            except FileNotFoundError:
                raise self._damaged(f"{file} is missing") from None
            except PermissionError:
                raise InputError(f"{self.folder / file} cannot be read. Check its permissions.") from None

    def table(self, name: str) -> pd.DataFrame:
        """One of `table_names`, with text as plain strings."""
        with self._reading(f"{name}.parquet"):
            table = self._file(name).read().to_pandas()
        return table.astype(dict.fromkeys(table.select_dtypes("category").columns, str))

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        """A table piece by piece, with text as categories, so that memory stays small."""
        file = self._file(name)
        sizes = [file.metadata.row_group(number).num_rows for number in range(file.num_row_groups)]
        starts = list(accumulate(sizes, initial=0))
        for _, numbers in groupby(range(len(sizes)), lambda number: starts[number] // _ROWS_AT_ONCE):
            with self._reading(f"{name}.parquet"):
                part = file.read_row_groups(list(numbers)).to_pandas()
            yield part

    def by_agents(self) -> Iterator[tuple[list[str], dict[str, pd.DataFrame]]]:
        """The tables that grow with time, for as many agents at once as keep memory small."""
        agents, files = list(self.scenario["agents"]), {name: self._file(name) for name in _BY_AGENT}
        rows = sum(file.metadata.num_rows for file in files.values())
        count = max(len(agents) * _AGENT_ROWS_AT_ONCE // (rows + 1), 1)
        holds = {name: _agents_by_group(file) for name, file in files.items()}
        for first in range(0, len(agents), count):
            names, tables = agents[first : first + count], {}
            for name, file in files.items():
                kept = [file.schema_arrow.empty_table()]
                for number, inside in enumerate(holds[name]):
                    if not inside.isdisjoint(names):
                        group = file.read_row_group(number)
                        whole = inside.issubset(names)
                        kept.append(group if whole else group.filter(compute.is_in(group["agent"], pa.array(names))))
                tables[name] = pa.concat_tables(kept).to_pandas()
            yield names, tables

    @property
    def schedules(self) -> pd.DataFrame:
        """The powers and levels of every site and asset, with a row for each step and quantity."""
        return self.table("schedules")

    @property
    def trades(self) -> pd.DataFrame:
        """What was sent over each link in each step, and at what price."""
        return self.table("trades")

    @property
    def prices(self) -> pd.DataFrame:
        """For each step, the mean price of each carrier's trades and the price of each shared limit."""
        return self.table("prices")

    @property
    def bills(self) -> pd.DataFrame:
        """What each agent pays, by item."""
        return self.table("bills")

    @property
    def ledger(self) -> pd.DataFrame:
        """Both sides of every payment. The amounts add up to zero."""
        return self.table("ledger")

    @property
    def rounds(self) -> pd.DataFrame:
        """The plan's cost, the lower bound and the gap at each check of a negotiation."""
        return self.table("rounds")

    @property
    def plot(self) -> Any:
        """The report's figures, each as a method that gives a Plotly figure: `result.plot.flows()`."""
        return import_module("..report.plots", __package__).Plots(self)  # the report builds on this module

    def _repr_html_(self) -> str:
        return result_html(self.summary)

    def __repr__(self) -> str:
        return f"<Result in {self.folder}>"

    def audit(self) -> dict[str, Any]:
        """Replay the physics and the money from the files as they are now."""
        try:
            return audit_run(self, self.summary)
        except InputError:
            raise
        except _DAMAGE as error:
            fault = f"lacks {error}" if isinstance(error, KeyError) else "holds a value that no run writes"
            cause = f"scenario.json, {SUMMARY} or a table {fault}"
            with suppress(InputError, *_DAMAGE):
                cause = next(damage(self, self.summary), cause)
            raise self._damaged(cause) from error

    def save(self, folder: str | PathLike[str]) -> "Result":
        """Copy the result to a new or empty folder."""
        if not is_free(target := Path(folder)):
            raise InputError(f"{target} is not empty. Choose another folder.")
        target.mkdir(parents=True, exist_ok=True)
        names = [MANIFEST, "scenario.json", "report.html", WORKBOOK, *(f"{name}.parquet" for name in self.table_names)]
        for name in (STATEMENTS, KEPT):
            if (self.folder / name).is_dir():
                shutil.copytree(self.folder / name, target / name)
        for name in (*names, SUMMARY):
            if (self.folder / name).exists():
                shutil.copyfile(self.folder / name, target / name)
        return Result(target)


def _agents_by_group(file: parquet.ParquetFile) -> list[set[str]]:
    groups = (file.read_row_group(number, ["agent"]) for number in range(file.num_row_groups))
    return [set(group["agent"].unique().to_pylist()) for group in groups]


def load_result(folder: str | PathLike[str]) -> Result:
    """Open the result that a run left in `folder`."""
    result = Result(folder)
    _ = result.summary
    return result

"""The settings of `ucjl`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from pevframe import FilePath, Options


class UcjlOptions(Options):
    """A UnitCommitment.jl instance. Give `file` or `files`."""

    file: FilePath | None = None
    """The instance's JSON file, which may be gzipped."""
    files: list[FilePath] | None = Field(None, min_length=1, max_length=200)
    """A file for each scenario. The scenarios share the commitment of the thermal units."""

    @model_validator(mode="after")
    def _names_its_files_once(self) -> Self:
        if (self.file is None) == (self.files is None):
            raise ValueError("give `file`, or `files` for several scenarios")
        return self

    @property
    def paths(self) -> list[Path]:
        """The files, however they were named."""
        return [self.file] if self.file else list(self.files or ())

"""The findings as a text, a page and plain data."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo_cbs.diagnosis import sections
from pyomo_cbs.diagnosis.findings import Findings
from pyomo_cbs.reports import pages, text
from pyomo_cbs.reports.document import Section


class Report(Findings):
    """Why a solve has ended as it did. It prints as a short text, and shows in a notebook."""

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """One page that needs no other file. It is written to the path, if there is one."""
        page = pages.as_page(self._title, self._sections)
        if path is not None:
            Path(path).expanduser().write_text(page, encoding="utf-8")
        return page

    def to_dict(self) -> dict[str, Any]:
        """What the page shows, as plain data, with names in place of components."""
        return self._summary.as_data()

    def __repr__(self) -> str:
        return text.as_text(self._sections)

    def _repr_html_(self) -> str:
        return pages.as_fragment(self._sections)

    @property
    def _title(self) -> str:
        return (
            f"Explanation of {self._name}" if self._name not in (None, "unknown") else "Explanation"
        )

    @cached_property
    def _summary(self) -> sections.Summary:
        return sections.Summary(self)

    @cached_property
    def _sections(self) -> list[Section]:
        return self._summary.sections()

"""A table: its columns as numbers and text, and each row's time."""

from functools import cached_property

from storage.files.tables.columns import Runs
from storage.files.tables.time_columns import row_times
from storage.files.tables.typed_columns import TypedColumns


class Table(TypedColumns):
    @cached_property
    def times(self) -> Runs | None:
        """Each row's time, NaN where it has none; None if the table has no dates."""
        return row_times(self)

"""The one place that every table passes on its way into the report."""

from collections.abc import Sequence

import polars as pl

from hospcore.disclosure import curves
from hospcore.disclosure.numbers import Numbers
from hospcore.disclosure.policy import Policy
from hospcore.disclosure.rows import has_one_hospital, holds_figures, reworded, rows_to_show, unnamed_levels
from hospcore.tables import Frames, ResultTable, Role


def release_tables(policy: Policy, tables: Sequence[ResultTable], exact: Frames) -> dict[str, pl.DataFrame]:
    """The tables that may leave the secure room. A frame of `exact` without a declaration does not."""
    if not policy.protects:
        return {table.name: exact[table.name] for table in tables}
    unnamed = unnamed_levels(exact["levels"], policy)
    released = {table.name: _protected(table, exact, unnamed, policy) for table in tables if table.is_released}
    for table in tables:
        if table.is_released and table.finish:
            released[table.name] = table.conform(table.finish(released[table.name], released))
    return released


def _protected(table: ResultTable, exact: Frames, unnamed: pl.DataFrame, policy: Policy) -> pl.DataFrame:
    # A delivery can have a file for each hospital.
    if not policy.names_hospitals and table.names_with(Role.HOSPITAL, Role.FILE):
        return table.frame()
    if has_one_hospital(exact["levels"], policy) and holds_figures(table):
        return table.frame()
    frame = table.prepare(exact[table.name], exact) if table.prepare else exact[table.name]
    # Most tables belong to analyses that the study lacks, and the rules take their time even without rows.
    if frame.is_empty():
        return table.frame()
    frame = rows_to_show(frame, table, unnamed, policy)
    numbers = Numbers(table, policy)
    shown: dict[str, pl.Expr | pl.Series] = dict(numbers.released())
    for name in table.names_with(Role.CURVE):
        frame = curves.points_to_show(frame, table, policy)
        shown |= curves.released(name, numbers.errors.get(name, []), table, policy)
    for name in table.names_with(Role.MESSAGE):
        shown[name] = reworded(frame, name, unnamed, exact["files"]["file"].to_list(), policy)
    # A limit or a standard error that belongs to no estimate would be passed over above.
    for name in set(table.names_with(Role.LIMIT, Role.STD_ERROR)) - set(shown):
        shown[name] = pl.lit(None)
    return table.conform(frame.with_columns(own.alias(name) for name, own in shown.items()))

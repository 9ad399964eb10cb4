"""Makes one stay of the rows that a layout's `combine` names, such as the consultant episodes of a stay in England."""

import polars as pl

from hospcore.ingest.layouts.rejection import IS_STAY
from hospcore.ingest.layouts.side_tables import spread
from hospcore.ingest.standard_columns import SERIES
from hospcore.study.codes import code_columns
from hospcore.study.layout import Combine


def combine_rows(rows: pl.DataFrame, combine: Combine) -> pl.DataFrame:
    """Give the first row of each stay the latest discharge, any death, and the codes of all its rows.

    The stay's other rows get the step `combined`.
    """
    key = list(dict.fromkeys(["patient_id", *combine.by]))
    if "still_in_hospital" in rows.columns and combine.order:
        rows = _without_superseded(rows, [*key, *combine.order])
    is_part = IS_STAY & pl.struct(*key, "step").is_duplicated()
    # Ties fall to the rows' content, so that the order of the files changes nothing.
    content = [column for column in rows.columns if column not in ("file", "line", *combine.order)]
    parts = rows.filter(is_part).sort([*combine.order, *content, "file", "line"], nulls_last=True)
    stays = _merged(parts, key, combine)

    old_codes = [column for series in SERIES for column in code_columns(rows.columns, series)]
    replaced = (set(stays.columns) - set(key)) | set(old_codes)
    is_first = pl.struct(key).is_first_distinct()
    first = (
        parts.filter(is_first).drop(replaced, strict=False).join(stays, on=key, nulls_equal=True, maintain_order="left")
    )
    rest = parts.filter(~is_first).with_columns(step=pl.lit("combined"))
    return pl.concat([rows.filter(~is_part), first, rest], how="diagonal_relaxed")


def _without_superseded(rows: pl.DataFrame, part: list[str]) -> pl.DataFrame:
    """Skip an unfinished part that another row repeats as finished, so that its provisional codes do not count."""
    is_unfinished = pl.col("still_in_hospital").fill_null(False)
    concerned = rows.filter(pl.col("patient_id").is_in(pl.col("patient_id").filter(is_unfinished).implode()))
    finished = concerned.filter(IS_STAY, ~is_unfinished).select(*part, pl.lit(True).alias("?finished")).unique()
    if finished.is_empty():
        return rows
    has_repeat = rows.select(part).join(finished, on=part, how="left", nulls_equal=True, maintain_order="left")
    is_superseded = IS_STAY & is_unfinished & has_repeat["?finished"]
    return rows.with_columns(step=pl.when(is_superseded).then(pl.lit("not_a_stay")).otherwise("step"))


def _merged(parts: pl.DataFrame, key: list[str], combine: Combine) -> pl.DataFrame:
    """A row for each `key`, with the columns that come from all of its `parts`. These are in order."""
    merged: list[pl.Expr] = []
    if "discharge_date" in parts:
        discharge = pl.col("discharge_date")
        # The end of an earlier part is no discharge while the last part is unfinished.
        is_final = (pl.col("?rank") == pl.col("?rank").max()) | (pl.col("died") if "died" in parts else False)
        merged.append(pl.when((is_final & discharge.is_not_null()).any()).then(discharge.max()))
    merged += [pl.col(flag).max() for flag in ("died", "transferred", "left_against_advice") if flag in parts]
    merged += [pl.col(column).drop_nulls().last() for column in combine.from_last if column in parts]
    codes = {series: columns for series in SERIES if (columns := code_columns(parts.columns, series))}
    for series, columns in codes.items():
        all_codes = pl.concat_list(columns).explode(empty_as_null=True).drop_nulls()
        if series == "dx":
            # The main place stays empty if no part has a main diagnosis.
            all_codes = pl.col(columns[0]).drop_nulls().first().append(all_codes)
        merged.append(all_codes.unique(maintain_order=True).alias(series))

    rank = pl.struct(combine.order).rle_id() if combine.order else pl.lit(0)
    stays = parts.with_columns(rank.alias("?rank")).group_by(key).agg(merged)
    for series in codes:
        stays = spread(stays, series, 1)
    return stays

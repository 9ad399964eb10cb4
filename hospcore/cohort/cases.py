"""Every hospitalisation of a disease's patients, from which an analysis selects its cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from hospcore.cohort.attrition import Step, count_steps, dropped
from hospcore.cohort.files import CASE_EPISODES, CASE_STAYS, CASE_SUMMARY, scan
from hospcore.cohort.hospitalisations import DAY_CASES, FOR_NUMBERING, merge_hospitalisations, number_hospitalisations
from hospcore.cohort.select.eligibility import OF_THE_EPISODE, unknown_eligibility
from hospcore.cohort.select.every_case import CaseSummary
from hospcore.cohort.select.pile import patient_ranges
from hospcore.cohort.select.whole_episodes import with_all_procedures
from hospcore.evaluation import applies
from hospcore.findings import Finding
from hospcore.study.codes import code_columns
from hospcore.study.rules import Rule


@dataclass(frozen=True)
class Selection:
    """The hospitalisations that are still in, in order of patient and time, and those that each step removed.

    `unjudged` are those of the removed for which an eligibility rule is unknown.
    """

    kept: pl.DataFrame
    removed: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    unjudged: pl.DataFrame | None = None

    def without(self, condition: pl.Expr | pl.Series, step: str) -> "Selection":
        """One more step. Where the condition is unknown, the row stays."""
        leaves = self.kept.with_columns(leaves=condition)["leaves"].fill_null(False)
        # The user may have given a rule of their own this name.
        while step in self.removed:
            step += "_"
        return replace(self, kept=self.kept.filter(~leaves), removed={**self.removed, step: self.kept.filter(leaves)})

    def with_columns(self, *columns: pl.Series, **named: pl.Expr | pl.Series) -> "Selection":
        """Add to the rows that are still in."""
        return replace(self, kept=self.kept.with_columns(*columns, **named))

    def with_event(self, event: pl.Expr) -> "Selection":
        """Add the outcome as `event`, also to the unjudged."""
        unjudged = None if self.unjudged is None else self.unjudged.with_columns(event=event)
        return replace(self.with_columns(event=event), unjudged=unjudged)


class Cases:
    """What `write_cases` left in a cohort's `folder`. Warnings are added to `findings`.

    An analysis starts from `hospitalisations`, names the `hospital` that answers for each, and reports what it has
    selected with `count`.

    Attributes
    ----------
    patients
        How many ever have the disease.
    register
        The review's verdict on the death records.
    """

    def __init__(self, folder: Path, findings: list[Finding]) -> None:
        self._summary = CaseSummary.model_validate_json((folder / CASE_SUMMARY).read_bytes())
        # These are wide, and so are read when wanted, and only in part.
        self._stays = scan(folder / CASE_STAYS)
        self._columns = self._stays.collect_schema().names()
        self._episodes = scan(folder / CASE_EPISODES)
        self._findings = findings
        self._hospitalisation_of_stay = pl.Series(dtype=pl.Int64)
        self._counted: Selection | None = None
        identifiers = self._read("patient_id").collect().to_series().rle().struct.field("value")
        self._ranges = list(patient_ranges(identifiers))
        self.patients = len(identifiers)
        self.register = self._summary.deaths

    def hospitalisations(self, splits_returns: bool) -> Selection:
        """All but the day cases, with the columns of `merge_hospitalisations` and of the episodes of `write_cases`.

        With `splits_returns`, a return for another condition is a new hospitalisation even on the day of discharge.
        """
        # The work takes three times the memory of its result, and no step looks beyond a patient.
        parts, numbers, stays_before = [], [], 0
        for within in self._ranges:
            stays = self._read(*FOR_NUMBERING).filter(within).collect()
            stays = number_hospitalisations(stays, self._summary.merge_gap_days, splits_returns)
            merged = _with_what_is_known(merge_hospitalisations(stays), self._episodes.filter(within).collect())
            parts.append(merged.with_columns(pl.col("hospitalisation", "final_stay", "disease_stay") + stays_before))
            numbers.append(stays["hospitalisation"] + stays_before)
            stays_before += stays.height
        self._hospitalisation_of_stay = pl.concat(numbers, rechunk=True)
        selection = Selection(pl.concat(parts, rechunk=True))
        del parts
        marks_day_cases = any(name in self._columns for name in DAY_CASES)
        return selection.without(pl.col("day_case"), "day_case") if marks_day_cases else selection

    def first_stays(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The stay with which each hospitalisation begins."""
        return self._with_attributes(self._numbered(rows["hospitalisation"]), rows["admitting_hospital"], rows)

    def disease_stays(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each one's first stay with the disease, with the procedures of all its stays and its `hospital`'s traits."""
        stays = self._numbered(rows["disease_stay"]).with_columns(rows["n_procedures"])
        if self._summary.whole_episodes:
            codes = self._read("patient_id", *code_columns(self._columns, "proc")).collect()
            procedures = codes.with_columns(episode=self._hospitalisation_of_stay)
            stays = with_all_procedures(stays.with_columns(episode=rows["hospitalisation"]), procedures)
        return self._with_attributes(stays, rows["hospital"], rows)

    def eligible(self, selection: Selection, own_rules: Sequence[Rule], in_years: pl.Expr) -> Selection:
        """Judge each case by the disease's rules, and then by the analysis's own.

        Unknown counts as no. That is a loss, to be told of, only for the cases `in_years`.
        """
        rules = [*self._summary.eligibility, *own_rules]
        if not rules:
            return selection
        judged, total = self._as_rules_see(selection.kept), selection.kept.filter(in_years).height
        unknown = []
        for rule in rules:
            holds = applies(judged.lazy(), rule, f"the eligibility rule {rule.name!r} of {self._summary.disease}")
            unknown.append(selection.kept.filter(holds.is_null()).filter(in_years))
            judged = judged.filter(holds)
            selection = selection.without(~holds.fill_null(False), rule.name)
        unjudged = pl.concat(unknown)
        if unjudged.height:
            self._findings.append(unknown_eligibility(unjudged.height, total, rules, "cases"))
        return replace(selection, unjudged=unjudged)

    def count(self, selection: Selection) -> None:
        """Make this selection the analysis's attrition."""
        self._counted = selection

    def steps(self) -> list[Step]:
        """The attrition within this analysis."""
        if self._counted is None:
            return []
        opening = [self._summary.opening] if self._summary.opening else []
        return opening + count_steps(self._fates(), list(self._counted.removed))

    def dropped(self, analysis: str) -> pl.DataFrame:
        """The episodes from which this analysis removed stays, as rows of `dropped.parquet`."""
        return dropped(self._fates(), self._summary.disease, analysis).unique(maintain_order=True)

    def _read(self, *columns: str) -> pl.LazyFrame:
        """Those of the columns that the stays have."""
        return self._stays.select(name for name in columns if name in self._columns)

    def _numbered(self, numbers: pl.Series) -> pl.DataFrame:
        """The stays in these rows of the file."""
        wanted = numbers.cast(pl.get_index_type()).to_frame("?place").lazy()
        found = (
            self._stays.with_row_index("?place").join(wanted, on="?place", how="semi", maintain_order="left").collect()
        )
        places = found.drop_in_place("?place")
        # Mostly they are asked for in the file's order, and then need no copy.
        return found if numbers.is_sorted() else found[places.search_sorted(numbers)]

    def _fates(self) -> pl.DataFrame:
        """Each stay with the `step` that removed it."""
        stays = self._stays.select(
            "patient_id", "episode", stays=pl.lit(1, pl.Int64), deaths=pl.col("died").cast(pl.Int64)
        ).collect()
        if self._counted is None:
            return stays.with_columns(step=pl.lit(None, pl.String))
        # A hospitalisation has the number of its first stay.
        place = pl.repeat(None, stays.height, dtype=pl.UInt32, eager=True)
        for number, rows in enumerate(self._counted.removed.values()):
            place.scatter(rows["hospitalisation"], number)
        names = pl.Series("step", list(self._counted.removed), pl.String)
        return stays.with_columns(names.gather(place.gather(self._hospitalisation_of_stay)))

    def _as_rules_see(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The stays with the disease, with the values of the whole hospitalisation where it has them."""
        whole = [name for name in (*OF_THE_EPISODE, "admissions_in_first_month") if name in rows.columns]
        distinct = pl.col("hospital_id").drop_nulls().n_unique()
        hospitals = self._stays.group_by("patient_id").agg(n_hospitals=distinct).collect()
        stays = self.disease_stays(rows).with_columns(*rows.select(whole), hospital_id=rows["hospital"])
        return stays.drop("n_hospitals", strict=False).join(hospitals, on="patient_id", maintain_order="left")

    def _with_attributes(self, stays: pl.DataFrame, hospital: pl.Series, rows: pl.DataFrame) -> pl.DataFrame:
        """Add those of each row's `hospital` from the hospital file, in the year of its admission."""
        if self._summary.hospitals is None:
            return stays
        listed = pl.DataFrame(self._summary.hospitals, strict=False)
        wanted = pl.DataFrame({"hospital_id": hospital, "year": rows["admission_year"]})
        key = [name for name in wanted.columns if name in listed.columns]
        return stays.hstack(wanted.join(listed, on=key, how="left", maintain_order="left").drop(wanted.columns))


def _with_what_is_known(hospitalisations: pl.DataFrame, episodes: pl.DataFrame) -> pl.DataFrame:
    """Add the columns of the `episodes` of `write_cases`, and what follows from them."""
    # The register must have begun by the admission, and all else is as known after the discharge.
    linked = episodes.select("patient_id", "episode", "death_linked")
    known = episodes.drop("death_linked").rename({"episode": "last_episode"})
    merged = hospitalisations.join(linked, on=["patient_id", "episode"], maintain_order="left")
    merged = merged.join(known, on=["patient_id", "last_episode"], maintain_order="left")
    # The death may be in a day case or an excluded stay that goes with this one, but not in a return on that day.
    death, discharge = pl.col("hospital_death"), pl.col("discharge_date")
    is_last = pl.struct("patient_id", "day_case").is_last_distinct()
    died = pl.col("died") | ((death < discharge) | ((death == discharge) & is_last)).fill_null(False)
    later_in_month = pl.int_range(pl.len(), 0, -1).over("patient_id", "admission_year", "admission_month")
    return merged.with_columns(died=died, admissions_in_first_month=later_in_month)

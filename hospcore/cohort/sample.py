"""A disease's cohort as one analysis sees it: after its own eligibility rules, and with its covariates."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import polars as pl

from hospcore.cohort.attrition import Step, count_steps, dropped, remove
from hospcore.cohort.cases import Cases
from hospcore.cohort.files import EPISODES, FATAL_STAYS, SPELLS, STAYS, WHOLE_HISTORIES, read_summary, scan
from hospcore.cohort.levels import level_rows
from hospcore.cohort.link.episodes import EPISODE_KEY
from hospcore.cohort.select.covariates import PREFIX, covariate_columns
from hospcore.cohort.select.eligibility import HISTORY, OF_THE_EPISODE, apply_eligibility, unknown_eligibility
from hospcore.cohort.select.linked_deaths import is_measured
from hospcore.cohort.select.losses import lost_to_unknown
from hospcore.cohort.select.spells import FOR_SPELLS, make_spells
from hospcore.errors import InputError, listing
from hospcore.evaluation import evaluate, resolve
from hospcore.findings import Finding, Severity
from hospcore.study.analysis import AnalysisSettings
from hospcore.study.expressions import names_in
from hospcore.tables import Row

# `number` counts a patient's episodes from the index on.
IS_INDEX = pl.col("number") == 1
# Counts of codes exist for every stay, but mean nothing without the codes.
_SOURCE_OF = {"n_comorbidities": "dx2", "n_procedures": "proc1"}


class Sample:
    """A cohort, from which one analysis may remove further episodes. Each removal is counted as a step.

    Parameters
    ----------
    folder
        The cohort's, as `build_cohort` wrote it.
    analysis
        Its eligibility rules are applied at once.
    from_admission
        Whether to include the patients who do not reach time zero.

    Attributes
    ----------
    disease, observation, filled, washout_days, has_own_washout, breaks, shared_identifiers, landmark_days
        As in `CohortSummary`.
    findings
        What the user is to be told. The methods add to it.
    levels
        Rows of `levels.csv`, for every covariate and group that has been worked out.
    """

    def __init__(self, folder: Path, analysis: AnalysisSettings, from_admission: bool = False) -> None:
        summary = read_summary(folder)
        self.analysis = analysis
        self.disease = summary.disease
        self.observation = summary.observation
        self.dated = summary.observation.dated
        self._folder = folder
        self.filled = set(summary.filled)
        self.washout_days = summary.washout_days
        self.has_own_washout = summary.has_own_washout
        self.breaks = summary.breaks
        self.shared_identifiers = summary.shared_identifiers
        self.landmark_days = summary.landmark_days
        self.findings: list[Finding] = []
        self.levels: list[Row] = []
        # A cohort may have millions of patients, so its tables are read when wanted, and only in part.
        self._episodes = scan(self._folder / EPISODES).with_columns(step=pl.lit(None, pl.String))
        self._stays = scan(self._folder / STAYS)
        self._stay_columns = self._stays.collect_schema().names()
        self._spells = scan(self._folder / SPELLS)
        self._steps: list[str] = []
        if not self._episodes.select(pl.all("reaches_time_zero")).collect().item():
            if from_admission:
                self._cut_spells_anew()
            else:
                self._episodes = self._episodes.filter("reaches_time_zero")
        self._steps += [rule.name for rule in analysis.eligibility]
        if analysis.eligibility:
            read = pl.selectors.by_name(*EPISODE_KEY, "number", "step", *OF_THE_EPISODE, *HISTORY, require_all=False)
            episodes, stays = self._episodes.select(read).collect(), self._stays.filter(IS_INDEX).collect()
            episodes, unknown = apply_eligibility(episodes, stays, analysis.eligibility, self.disease)
            self._episodes = self._episodes.with_columns(episodes["step"])
            if unknown:
                judged = int(episodes.select(IS_INDEX.sum()).item())
                self.findings.append(unknown_eligibility(unknown, judged, analysis.eligibility))

    def scan_episodes(self) -> pl.LazyFrame:
        """Those that are still in, in order of patient and time."""
        return (self._episodes.filter(pl.col("step").is_null()) if self._steps else self._episodes).drop("step")

    @cached_property
    def episodes(self) -> pl.DataFrame:
        """All of `scan_episodes`."""
        return self.scan_episodes().collect()

    def scan_spells(self) -> pl.LazyFrame:
        """The spells of the episodes that are still in."""
        if not self._steps:
            return self._spells
        removed = self._episodes.filter(pl.col("step").is_not_null())
        return self._spells.join(removed, on=["patient_id", "number"], how="anti", maintain_order="left")

    @property
    def spells(self) -> pl.DataFrame:
        """All of `scan_spells`."""
        return self.scan_spells().collect()

    def _cut_spells_anew(self) -> None:
        strata = scan(self._folder / SPELLS).select(pl.max("stratum")).collect().item() or 1
        self._spells = make_spells(self.scan_episodes().select(FOR_SPELLS).collect(), strata, self.dated).lazy()

    def _change_episodes(self, column: pl.Series | pl.Expr) -> None:
        self._episodes = self._episodes.with_columns(column)
        vars(self).pop("episodes", None)

    @cached_property
    def from_admission(self) -> "Sample":
        """With those who do not reach time zero, whose seen deaths tell how many others died unseen before it."""
        return Sample(self._folder, self.analysis, from_admission=True)

    @property
    def whole_histories(self) -> pl.LazyFrame:
        """For an analysis that has asked for them: see `whole_histories`. No analysis's own rule has been applied."""
        return scan(self._folder / WHOLE_HISTORIES)

    @cached_property
    def fatal_stays(self) -> pl.DataFrame:
        """For an analysis that has asked for them: see `fatal_stays`."""
        return scan(self._folder / FATAL_STAYS).collect()

    @cached_property
    def cases(self) -> Cases:
        """For an analysis that has asked for every case."""
        return Cases(self._folder, self.findings)

    def stays_of(self, episodes: pl.DataFrame, columns: Iterable[str] | None = None) -> pl.DataFrame:
        """For each episode its first stay with the disease, or else its first, with the procedures of all its stays.

        With `columns`, the stays have only those of them that exist, and their patient and hospital.
        """
        key = ["patient_id", "number"]
        wanted = {*key, "hospital_id", *(self._stay_columns if columns is None else columns)}
        is_near = pl.col("number") <= pl.lit(episodes["number"]).max()
        # By position, since Polars would take some names for patterns.
        places = [place for place, name in enumerate(self._stay_columns) if name in wanted]
        stays = self._stays.select(pl.nth(places)).filter(is_near).collect()
        # Mostly all stays are asked for, and then need no copy.
        if not episodes.select(key).equals(known := stays.select(key)):
            stays = stays[episodes.select(key).join(known.with_row_index("row"), on=key, maintain_order="left")["row"]]
        if "n_procedures" not in wanted:
            return stays
        counts = self._episodes.select(*key, "n_procedures").filter(is_near)
        counted = stays.lazy().select(key).join(counts, on=key, how="left", maintain_order="left").collect()
        return stays.with_columns(counted["n_procedures"])

    def columns_read_by(self, expressions: Iterable[str]) -> set[str] | None:
        """For `stays_of`. None if one names no column, so that its evaluation can suggest another."""
        try:
            return {name for text in expressions for name in resolve(text, self._stay_columns, "").values()}
        except InputError:
            return None

    def remove(self, episodes: pl.DataFrame, step: str) -> None:
        """Take these episodes out, as one more step of the attrition."""
        keys = episodes.select("patient_id", "number", hit=pl.lit(True)).unique()
        marked = self._episodes.select("patient_id", "number", "step").join(
            keys.lazy(), on=["patient_id", "number"], how="left", maintain_order="left"
        )
        # The user may have given a rule of their own this name.
        if step in self._steps:
            step += "_"
        self._change_episodes(remove(marked.collect(), pl.col("hit"), step)["step"])
        self._steps.append(step)

    def steps(self) -> list[Step]:
        """The attrition within this analysis."""
        counted = self._episodes.select("patient_id", "stays", "deaths", "step")
        return count_steps(counted.collect(), self._steps) if self._steps else []

    def dropped(self, analysis: str) -> pl.DataFrame:
        """The episodes that this analysis removed, as rows of `dropped.parquet`."""
        removed = self._episodes.select(*EPISODE_KEY, "step").drop_nulls("step")
        return dropped(removed.collect(), self.disease, analysis)

    def follow_register(self) -> bool:
        """Whether deaths are linked. If so, only the patients and the time that the register covers are kept."""
        if not is_measured(self.episodes.filter(IS_INDEX)):
            return False
        is_late = pl.col("admission_date") > pl.col("linked_until")
        conditions = {"deaths_not_linked": ~pl.col("death_linked"), "after_the_register": is_late}
        for step, leaves in conditions.items():
            if (leaving := self.episodes.filter(leaves)).height:
                self.remove(leaving, step)
        if (self.episodes["linked_until"] < self.episodes["end"]).any():
            self._change_episodes(pl.col("linked_until").alias("end"))
            self._cut_spells_anew()
        return True

    def with_covariates(self, episodes: pl.DataFrame, unit: str = "patients") -> pl.DataFrame:
        """Add the analysis's covariates. Missing ones stay null, and a finding counts those rows as `unit`."""
        given = self.analysis.covariates
        expressions = (self._available_defaults() if given is None else given).values()
        return episodes.with_columns(
            self.covariates_of(self.stays_of(episodes, self.columns_read_by(expressions)), unit)
        )

    def covariates_of(self, stays: pl.DataFrame, unit: str) -> list[pl.Series]:
        """The columns that `with_covariates` adds, for any stays."""
        covariates = self.analysis.covariates
        if covariates is None:
            covariates = self._default_covariates()
        place = f"the covariates of {self.disease}"
        columns, levels = covariate_columns(stays, covariates, place, self.analysis.reference_levels)
        self.levels += levels
        if incomplete := [column for column in columns if column.has_nulls()]:
            lost = pl.DataFrame(incomplete).select(pl.any_horizontal(pl.all().is_null()).sum()).item()
            terms = [column.name.removeprefix(PREFIX) for column in incomplete]
            names = [name for name in covariates if any(term == name or term.startswith(f"{name}=") for term in terms)]
            cause = f"{listing(names)} is missing for them, in the fits that adjust for it"
            expressions = [covariates[name] for name in names]
            self.findings.append(lost_to_unknown("missing_covariate", lost, stays.height, unit, cause, expressions))
        return columns

    def _available_defaults(self) -> dict[str, str]:
        defaults = self.analysis.default_covariates()
        return {name: text for name, text in defaults.items() if all(map(self._is_available, names_in(text)))}

    def _default_covariates(self) -> dict[str, str]:
        defaults, available = self.analysis.default_covariates(), self._available_defaults()
        if absent := " and ".join(name for name in defaults if name not in available):
            severity = Severity.MAJOR if self.analysis.adjusts_its_answer else Severity.MINOR
            text = "The files lack what is needed for {absent}, so the fits do without. Map those columns."
            self.note("default_covariates", severity, text, absent=absent)
        return available

    def _is_available(self, column: str) -> bool:
        """Whether the files fill a column. A count of codes needs the codes, unless the files give it themselves."""
        if column not in _SOURCE_OF:
            return column in self.filled
        if _SOURCE_OF[column] in self.filled:
            return True
        return column in self._stay_columns and bool(self._stays.select((pl.col(column) > 0).any()).collect().item())

    def groups(self, episodes: pl.DataFrame, by: str) -> pl.Series:
        """Each episode's value of the expression `by`, as text. "all" gets quotes, since it names the pooled rows."""
        stays = self.stays_of(episodes, self.columns_read_by([by]))
        values = evaluate(stays.lazy(), by, f"`by` of {self.disease}")
        # Adding 0 turns -0, which rounding can give, into 0.
        values = values + 0.0 if values.dtype.is_float() else values
        groups = values.cast(pl.String).replace("all", "'all'").fill_null("unknown").alias("group")
        self.levels += level_rows(by, groups, stays, is_group=True)
        return groups

    def note(self, check: str, severity: Severity, template: str, /, **values: int | str) -> None:
        """Add a finding. The arguments are those of `Finding.of`."""
        self.findings.append(Finding.of(check, severity, template, **values))

"""What the columns of the intermediate tables mean."""

import re
from collections.abc import Iterator
from pathlib import Path

_MEANINGS = {
    "file": "the raw file",
    "line": "the row's first line in a text file, or its number in any other",
    "raw_text": "the fields of a rejected row, joined by commas",
    "bucket": "the patient's part of the data, by a hash of the identifier",
    "step": "the step of attrition.csv that removed the row; empty if it was kept",
    "reason": "why the row was rejected",
    "position": "the stay's place in its shard, in order of patient and time",
    "patient_id": "the patient",
    "admission_date": "the first day",
    "discharge_date": "the last day",
    "admission_year": "the year of the first day",
    "admission_month": "the month of the first day",
    "discharge_year": "the year of the last day",
    "length_of_stay": "the last day less the first",
    "died": "whether it ended in death",
    "age": "in years, at admission",
    "?age_middle": "the middle of the age group, in exact years",
    "sex": "M or F",
    "hospital_id": "the hospital; of an episode, that of its first stay",
    "last_hospital_id": "the hospital of the episode's stay that ends last",
    "transferred": "whether the file says so, or the episode's hospitals differ",
    "planned": "whether the admission was planned",
    "destination": "where the patient went on discharge",
    "day_case": "whether the stay was booked without a night in hospital",
    "palliative": "whether any of its stays has a code of palliative care",
    "left_against_advice": "whether the patient left against advice",
    "icd_version": "9 or 10",
    "dx#": "a diagnosis in capitals without dots, the main one first; before linking, empty text is none",
    "proc#": "a procedure; before linking, empty text is none",
    "n_diagnoses": "how many diagnoses the stay has",
    "n_procedures": "how many procedures the stay has, or all stays of the episode",
    "n_comorbidities": "how many groups of comorbidity the secondary diagnoses hold",
    "death_date": "the linked date of death",
    "death_linked": "whether this patient's death would be known",
    "death": "the day of death that analyses use, in hospital or from the register",
    "death_excluded": "whether the patient died in a stay that an exclusion removed",
    "died_outside": "whether the register has the death after the last discharge",
    "linked_until": "the last day of follow-up on which a death would be known",
    "after_register": "whether the patient entered after the register's end",
    "hospital_death": "the day of the patient's death in hospital",
    "discharged_before": "the end of the episode before the fatal one",
    "earliest_date": "the earliest death_date on any of the patient's rows",
    "last_admission": "the first day of the patient's last stay, excluded or not",
    "last_seen": "the patient's last day in hospital",
    "n_hospitals": "how many hospitals the patient was in during follow-up",
    "observed_until": "the end of this patient's observation",
    "episode": "the episode's number among all of the patient's",
    "stays": "how many stays the episode merges",
    "deaths": "how many of them say that the patient died",
    "has_disease": "whether any of its stays has the disease",
    "disease": "the disease",
    "analysis": "the analysis whose own step this is",
    "cohort": "the year of the index admission",
    "index_date": "the index admission, or the first of its month where days are withheld",
    "end": "the last day of the patient's follow-up",
    "days_observed": "how long the patient had been under observation at the admission",
    "time_zero": "the day from which survival counts",
    "reaches_time_zero": "whether the patient is known to be alive and observed until then",
    "number": "the episode's number, with the index as 1 (in whole histories 0); of a spell outside, the last one's",
    "stratum": "the number, capped",
    "state": "in_hospital or out_of_hospital",
    "start": "the spell's first day",
    "stop": "the spell's last day, within follow-up",
    "outcome": "discharge, death, readmission or censored",
    "days": "the spell's length, or the days observed in the year",
    "year": "the calendar year",
    "hospital_days": "the days in hospital in the year",
    "hospital_days_lost": "the healthy share of the year at most, if only days in hospital are lost",
    "unobserved_days_lost": "the same, if days not observed are lost too",
    "hospital": "the hospital that answers for the case",
    "readmitted": "whether the first readmission within the window exists and is unplanned",
    "event": "whether the case has the analysis's outcome",
    "risk": "the probability of that outcome, from the covariates alone",
    "is_dated": "whether the patient has a death_date",
    "?has_disease": "whether the stay has the disease",
    "?is_for_disease": "whether its main diagnosis is among the disease's codes",
    "?listed": "whether the hospital file has a row for the hospital and year",
}
FROM_THE_FILES = "from the study's own files"
_TABLES = (
    "ingest/*/*",
    "link/*/rows",
    "link/*/episodes",
    "link/*/deaths",
    "cohort/*/*",
    "fit/*/dropped",
    "fit/*/patient_years",
    "fit/*/index_discharges",
    "fit/*/cases",
)


def describe_files(private: Path) -> Iterator[dict[str, str]]:
    """Every column of every table of single patients, from the files' own schemas."""
    from pyarrow import parquet

    seen = set()
    for pattern in _TABLES:
        for path in sorted(private.glob(f"{pattern}.parquet")):
            stage = path.relative_to(private).parts[0]
            table = f"{stage}/*/{path.name}"
            for field in parquet.read_schema(path):
                if (table, field.name) not in seen:
                    seen.add((table, field.name))
                    yield {"table": table} | _describe_column(field.name, str(field.type))


def _describe_column(name: str, arrow_type: str) -> dict[str, str]:
    series = re.sub(r"^(dx|proc)\d+$", r"\1#", name)
    return {
        # A spreadsheet would take a name that starts with one of these for a formula.
        "column": f"'{name}" if name.startswith(("=", "+", "-", "@")) else name,
        "type": "text" if "string" in arrow_type else arrow_type.replace("date32[day]", "date"),
        "meaning": _MEANINGS.get(series, FROM_THE_FILES),
    }

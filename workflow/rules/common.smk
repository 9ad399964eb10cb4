import os
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from hospcore.bundled import ROOT
from hospcore.errors import InputError
from hospcore.pipeline.folder import ResultFolder
from hospcore.pipeline.graph import Plan, cluster_group
from hospcore.pipeline.launch.plain_snakemake import locate, plan_until_exit

if config.get("planned"):
    # `hospcore run` has planned already, and starts Snakemake inside private/.
    PRIVATE = Path(".")
else:
    try:
        study, out = locate(config, workflow.overwrite_configfiles, not workflow.modifier.is_main_snakefile())
        # A job on a cluster reads this file again, and follows the plan of the Snakemake that sent it.
        if workflow.is_main_process:
            plan_until_exit(study, out, Path(workflow.basedir))
    except InputError as error:
        raise WorkflowError(str(error)) from None
    PRIVATE = ResultFolder(out).private


def private(path):
    """A path from private/, as seen from Snakemake's working directory."""
    return os.path.normpath(PRIVATE / path)


PLAN = Plan.read(Path(private("run.json")))
ENVIRONMENT = str(ROOT / "workflow" / "envs" / "hospcore.yaml")
# Reading, linking and drawing gain little from more threads than this.
MOST_THREADS = 4


wildcard_constraints:
    name=r"[\w.]+",


def outputs_of(*jobs):
    return [private(path) for job in jobs for path in PLAN.jobs[job].outputs]


def plan_file(job):
    return private(f"plan/{job}.json")


def inputs_of(job):
    """A job's named inputs: its plan file, and by stage the results that the plan says it reads."""

    def named(wildcards):
        planned = PLAN.jobs[job.format(**wildcards)]
        return {"plan": plan_file(planned.name)} | {stage: outputs_of(*jobs) for stage, jobs in planned.inputs.items()}

    return named


def group_of(job):
    return lambda wildcards: cluster_group(PLAN.jobs, job.format(**wildcards))


def share_of_cores(stage):
    """The threads of each job of a stage, so that few jobs still use the cores."""
    try:
        cores = config.get("cores") or workflow.cores
    except WorkflowError:
        # `--dag`, `--lint` and `--report` are given no cores.
        cores = 1
    return min(MOST_THREADS, max(1, cores // PLAN.count(stage)))


def scaled(base, per_gigabyte, job):
    """A resource that grows with the raw data that a job stands for, and doubles on each retry."""

    def amount(wildcards, attempt):
        gigabytes = PLAN.jobs[job.format(**wildcards)].gigabytes
        return round((base + per_gigabyte * gigabytes) * 2 ** (attempt - 1))

    return amount


def command(script):
    """Run a script of workflow/scripts on its plan file. No text of the study reaches the shell.

    The interpreter is the one that made the plan, since the manifest records the versions of its libraries.
    """
    scripts = ROOT / "workflow" / "scripts"
    flags = ["-I", "-S", str(scripts / "hand_over.py")] if "HOSPCORE_JOB_SERVER" in os.environ else ["-P"]
    start = shlex.join([sys.executable, *flags, str(scripts / f"{script}.py")]).replace("{", "{{").replace("}", "}}")
    return f"HOSPCORE_JOB_MB={{resources.mem_mb}} exec {start} {{input.plan:q}} > {{log:q}} 2>&1"

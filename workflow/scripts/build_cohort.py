from hospcore.pipeline.job import running

with running() as job:
    from hospcore.cohort.select.matching import CohortSettings
    from hospcore.pipeline.cohort import build_and_describe

    (survey,), (review,) = job.inputs("survey"), job.inputs("review")
    build_and_describe(CohortSettings(**job.settings), survey, review, job.inputs("link"), job.out)

from hospcore.pipeline.job import running

with running() as job:
    from hospcore.pipeline.reporting import write_report

    write_report(job.settings, job.results, job.processes)

import logging
from types import SimpleNamespace

from snakemake_interface_logger_plugins.common import LogEvent

from saddlebench.cli.progress_bar import LogHandler


def test_a_failed_group_is_reported_once(tmp_path):
    (tmp_path / "slurm.log").write_text("CANCELLED DUE TO TIME LIMIT\n")
    (tmp_path / "3.log").write_text("step 12\n")
    jobs = [{"jobid": n, "rule_name": "search", "log": [tmp_path / f"{n}.log"]} for n in range(20)]
    handler, printed = LogHandler.__new__(LogHandler), []
    handler.__post_init__()
    handler._display = SimpleNamespace(print=printed.append)
    group = {"job_error_info": jobs, "aux_logs": [tmp_path / "slurm.log"]}
    handler.emit(logging.makeLogRecord({"event": LogEvent.GROUP_ERROR, **group}))
    for job in jobs:
        handler.emit(logging.makeLogRecord({"event": LogEvent.JOB_ERROR, **job}))
    (text,) = printed
    assert (text.count("TIME LIMIT"), text.count("step 12"), text.count("Its log")) == (1, 1, 2)

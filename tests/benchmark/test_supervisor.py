from contextlib import chdir

from saddlebench.benchmark.config import load_config, method_settings
from saddlebench.benchmark.runs import Run, settings_file, start_file
from saddlebench.benchmark.search_plan import Needs
from saddlebench.files.writing import write_atomically


def prepare(project, **keys):
    with chdir(project.folder):
        config = load_config({"name": "test", "surface": "gfn2", **keys})
        write_atomically(settings_file(project.results, "m"), method_settings(config, "m"))
    start = (project.folder / "starts/hcn.xyz").read_text()
    write_atomically(start_file(project.results, "hcn"), start)
    return Run(project.results, "m", "hcn", 0)


def test_a_method_that_hangs_is_stopped_and_leaves_a_row(project):
    hanging = {"method": "plug_ins.py:Faulty", "parameters": {"fault": "hang"}}
    run = prepare(project, methods={"m": hanging}, search={"max_seconds": 3})
    (project.folder / "impatient.py").write_text(
        "from saddlebench.benchmark import supervisor\n"
        "from saddlebench.cli.job import main\n"
        "supervisor._GRACE_S = 0\n"
        "raise SystemExit(main())\n"
    )
    project.command("search", str(run.record_file), module="impatient")
    assert project.rows("runs/m/hcn/0/run.csv")[0]["status"] == "timeout"
    assert not run.is_running()


def test_a_node_that_lacks_the_method_fails_the_job_and_writes_no_row(project):
    run = prepare(project, methods={"m": {"method": "plug_ins.py:Faulty"}})
    (project.folder / "plug_ins.py").write_text("import not_on_this_node")
    output = project.command("search", str(run.record_file), module="saddlebench.cli.job", code=2)
    assert "not_on_this_node" in output
    assert not run.record_file.exists()


def test_the_memory_request_covers_what_the_engine_may_use():
    options = {"surface": "hf/3-21g", "surface_options": {"memory_mb": 30000}}
    config = load_config({"name": "a", "methods": {"dimer": {}}, **options})
    assert Needs(config, "dimer", 3).megabytes(1) > 30000


def test_needs_grow_with_size_method_and_attempt():
    methods = {"light": {}, "heavy": {"time_factor": 6, "memory_factor": 2}}
    config = load_config({"name": "a", "methods": methods, "resources": {"max_threads": 3}})
    small, large = Needs(config, "light", 7), Needs(config, "light", 25)
    heavy = Needs(config, "heavy", 25)
    assert (small.threads, large.threads, heavy.threads) == (1, 3, 3)
    assert small.is_short and not large.is_short
    assert small.minutes(1) < large.minutes(1) < heavy.minutes(1) < heavy.minutes(2)
    assert small.megabytes(1) < large.megabytes(1) < heavy.megabytes(1) < heavy.megabytes(2)
    # The last attempt lets the 4-hour limit end the search, rather than the scheduler.
    assert 240 < large.minutes(3) == heavy.minutes(3) < 250
    assert 10 * small.minutes(3) < 12 * 60  # ten share a job
    config["resources"]["retries"] = 0
    assert not small.is_short and small.minutes(1) > 240

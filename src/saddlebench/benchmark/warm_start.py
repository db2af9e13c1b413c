"""Local search jobs as forks of one process that has already loaded the libraries.

Loading NumPy, SciPy, PySCF and the sp kernel takes longer than a small search. So a job that
Snakemake starts on its own machine only hands over its arguments and its output, and waits for the
exit code. Whenever that is not possible, it does the work itself.
"""

import atexit
import gc
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from saddlebench.benchmark.runs import Run, settings_file, start_file

_ADDRESS = "SADDLEBENCH_WARM_START"
_STARTED = b"+"
_LONGEST_REQUEST = 2**20  # bytes


def start_server() -> None:
    """Call this in Snakemake's own process, if its jobs run on this machine."""
    if sys.platform != "linux":  # elsewhere, the numerical libraries do not survive a fork
        return
    from saddlebench.processes.owned import thread_limits

    folder = tempfile.mkdtemp(prefix="saddlebench-")  # which no other user can enter
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-m", __name__, str(listener.fileno())],
            stdin=subprocess.PIPE,  # it closes however Snakemake ends
            pass_fds=[listener.fileno()],
            env=os.environ | thread_limits(1),
        )
        atexit.register(server.communicate)
        os.environ[_ADDRESS] = json.dumps([f"{folder}/socket", sys.prefix, str(Path.cwd())])


def hand_over(run: Run, retries_left: int) -> int | None:
    """Return the exit code of a search on one thread, or None if no server has begun it."""
    address, *origin = json.loads(os.environ.get(_ADDRESS, "[null]"))
    if origin != [sys.prefix, str(Path.cwd())]:  # as in a conda environment of the job's own
        return None
    request = [str(run.results), run.method, run.system, run.seed, retries_left, dict(os.environ)]
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [json.dumps(request).encode()], [1, 2])
            if server.recv(1) != _STARTED:
                return None
        except OSError:
            return None
        return int(server.recv(16) or 128 + signal.SIGKILL)


def _serve(listener: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # each search notices that its job has gone
    loaded: set[str] = set()
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as job:
            message, outputs, *_ = socket.recv_fds(job, _LONGEST_REQUEST, 2)
            if message:
                results, *names, retries_left, environment = json.loads(message)
                run = Run(Path(results), *names)
                if run.method not in loaded:
                    loaded.add(run.method)
                    _load_libraries(run)
                if os.fork() == 0:
                    listener.close()
                    os.environ.update(environment)
                    _work(job, outputs, run, retries_left)
            for descriptor in outputs:
                os.close(descriptor)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    listener.close()
    with suppress(ChildProcessError):
        while True:
            os.wait()


def _load_libraries(run: Run) -> None:
    """Load none of a user's code, which may start threads or be edited during the benchmark."""
    with suppress(Exception):  # the search will meet the same fault, and report it in its log
        import ase.io.extxyz  # noqa: F401

        import saddlebench.api.search  # noqa: F401
        import saddlebench.benchmark.systems  # noqa: F401
        from saddlebench.engines.catalogue import SurfaceSpec
        from saddlebench.engines.isolation import IsolatedEngine
        from saddlebench.methods.registry import load_if_built_in
        from saddlebench.structures.reading import read_structure

        IsolatedEngine.may_fork = True
        settings = json.loads(settings_file(run.results, run.method).read_bytes())
        load_if_built_in(settings["method"])
        surface = SurfaceSpec.of(settings["surface"], settings["surface_options"])
        start = read_structure(f"{start_file(run.results, run.system)}@0")
        surface.engine.warm_up(surface.job(start))
    gc.freeze()  # or each fork's collector would visit, and so copy, all that is loaded


def _work(job: socket.socket, outputs: list[int], run: Run, retries_left: int) -> None:
    from saddlebench.benchmark.supervisor import run_job

    def end_with_job() -> None:
        with suppress(OSError):
            job.recv(1)
        os.kill(os.getpid(), signal.SIGTERM)

    code: object = 1
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for own, theirs in enumerate(outputs, 1):
            os.dup2(theirs, own)
        job.send(_STARTED)
        threading.Thread(target=end_with_job, daemon=True).start()
        code = run_job(run, threads=1, retries_left=retries_left)
    except SystemExit as end:
        code = end.code
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            job.send(str(code).encode())
        os._exit(0)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))

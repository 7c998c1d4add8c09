"""Real processes that start at once, as copies of one that has already done the imports."""

import multiprocessing
import os
import runpy
import sys

CONTEXT = multiprocessing.get_context("forkserver")
PRELOADED = ["rampctl.api", "rampctl.cli", "rampctl.commands.serving"]
CONTEXT.set_forkserver_preload(PRELOADED)


class Forked:
    """Runs `python -m MODULE ...`, with as much of Popen's interface as the tests use."""

    def __init__(self, module, *arguments, cwd, log=os.devnull):
        given = module, arguments, cwd, log, dict(os.environ)
        self._process = CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid
        self.terminate, self.kill = self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout_s=None):
        self._process.join(timeout_s)
        if self.poll() is None:
            raise TimeoutError(f"process {self.pid} is still running")
        return self.poll()


def _run(module, arguments, cwd, log, environment):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")

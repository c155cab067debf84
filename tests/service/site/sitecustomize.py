"""Loaded by every process of a test's server. A warm job is over too soon to be caught from outside.

While the file `hold` lies beside the data folder, a job's process stops itself once, as it touches its
folder with the pattern in that file matching there. SIGUSR1 makes a process leak real memory.
"""

import glob
import os
import re
import signal
import sys

IN_A_JOB = re.compile(r"((.*)/data/jobs/[0-9a-f]{32})/")
held, leaked = [], []


def hold(event, arguments):
    if event not in ("open", "os.mkdir") or held or os.getsid(0) != os.getpid():
        return
    if (place := IN_A_JOB.match(str(arguments[0]))) and os.path.exists(gate := f"{place[2]}/hold"):
        with open(gate) as file:
            pattern = file.read()
        if glob.glob(f"{place[1]}/{pattern}"):
            held.append(True)
            os.kill(os.getpid(), signal.SIGSTOP)


sys.addaudithook(hold)
signal.signal(signal.SIGUSR1, lambda *_: leaked.extend(b"x" * 2**23 for _ in range(50)))

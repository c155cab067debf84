"""Jobs start as forks of a warm process, whose memory counts, and do not depend on it."""

import sys

import psutil
import pytest
from service_support import assert_solved, ended, held, is_gone, translation, wait_for

from pins_stream.memory.usage import process_usage

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs start cold elsewhere")


def warm_process(server):
    def living():
        pid = server.logged("warm process")[-1]["pid"]
        return [child for child in server.children() if child.pid == pid and not is_gone(child)]

    return wait_for(living, "a warm process")[0]


def test_each_job_is_a_child_of_its_own_with_its_own_peak(server):
    warm = warm_process(server)
    (first, one), (second, other) = (held(server, **translation(count)) for count in (4, 5))
    assert len({warm.pid, one.pid, other.pid}) == 3 and one.ppid() == other.ppid() == server.process.pid
    assert one.cmdline() == warm.cmdline() and warm.num_threads() == 1
    mark = process_usage(one.pid).peak
    for process in (one, other):
        process.resume()
    first, second = ended(server, first), ended(server, second)
    assert_solved(first)
    assert 0 < mark <= first["memory"]["peak_rss_bytes"] <= first["memory"]["projected_bytes"]
    assert second["attempts"] == 1 and server.children() == [warm]


def test_a_job_outlives_the_warm_process_which_is_replaced(server):
    warm = warm_process(server)
    job, process = held(server, **translation())
    warm.kill()
    beside = ended(server, server.client.submit(**translation()))
    process.resume()
    for each in (beside, ended(server, job)):
        assert_solved(each)
        assert each["crashes"] == 0
    assert warm_process(server).pid != warm.pid


def test_the_warm_process_counts_against_the_capacity_and_gives_way(server):
    assert_solved(ended(server, server.client.submit(**translation())))
    warm, load = warm_process(server), server.http.get("/v1/server").json()
    assert 0 < warm.memory_info().rss <= load["warm_bytes"]
    wait_for(lambda: any(s["rss_bytes"] for s in server.http.get("/v1/server/history").json()["samples"]))

    job, process = held(server, **translation(memory_budget=load["capacity_bytes"]))
    assert not psutil.pid_exists(warm.pid) and server.children() == [process]
    assert server.http.get("/v1/server").json()["warm_bytes"] == 0
    process.resume()
    assert_solved(ended(server, job))
    assert warm_process(server).pid != warm.pid

"""A part of the memory sweep, under the conditions that add most to the fixed part of a floor."""

import os

import pytest

from benchmarks import memory_sweep
from benchmarks.surroundings import freshly_read
from benchmarks.sweep_cases import Case, all_cases
from pins_stream.runner import ensure_kernels


def test_the_sweep_has_over_200_distinct_cases():
    assert len(set(all_cases())) > 200


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="it arranges Linux's page cache")
def test_libraries_fresh_in_the_page_cache_kill_no_job(tmp_path):
    ensure_kernels()
    case = Case("grid", 48**2, 48**2, 2, "cityblock")
    with freshly_read(("llvmlite",)) as variables:
        result = memory_sweep.run(case, 0, tmp_path, variables)
    assert memory_sweep.holds(case, result), result

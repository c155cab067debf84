import json
import subprocess
import sys
from pathlib import Path


def benchmark(*words):
    line = [sys.executable, "-m", "benchmarks.paper", *map(str, words)]
    return subprocess.run(line, cwd=Path(__file__).parents[2], capture_output=True, text=True)


def test_the_benchmark_tabulates_plots_and_notices_a_wrong_row(tmp_path):
    rows = tmp_path / "rows.json"
    ran = benchmark(rows, "--cases", "Synthetic 50", "--baseline-cap", 0.5, "--plots", tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert "| Synthetic 50 | -4.41 (-4.54) |" in ran.stdout
    assert (tmp_path / "paper-synthetic.png").exists()
    saved = json.loads(rows.read_text())
    saved["Synthetic 50|newton|"]["lower_bound"] = 1.0
    rows.write_text(json.dumps(saved))
    ran = benchmark(rows, "--methods")
    assert ran.returncode == 1 and "Synthetic 50|newton" in ran.stderr

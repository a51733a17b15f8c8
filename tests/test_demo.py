import subprocess
import sys


def test_demo_prints_three_estimates_between_the_naive_and_the_true_value():
    command = [sys.executable, "-m", "nonprobpy", "demo"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    naive, *estimates, truth = lines[3:]
    assert (naive.split()[-1], truth.split()[-1], len(estimates)) == ("70.37", "64.95", 3)
    for line in estimates:
        lower, upper = map(float, line.split()[-2:])
        assert lower < 64.95 < upper < 70.37

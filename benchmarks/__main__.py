import argparse
import importlib
import os
import platform
import re
from pathlib import Path

PARTS = ("decisions", "release", "throughput", "stalls", "fleet", "ledger", "startup")


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    processor = named[1] if named else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the figures of docs/performance.md.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    print(f"{hardware()}\n\n| What | Measured | Target | |\n|---|---|---|---|")
    for part in parts:
        for row in importlib.import_module(f"benchmarks.{part}").run():
            print(row, flush=True)


main()

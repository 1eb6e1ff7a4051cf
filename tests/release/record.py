"""Records a released binary's reports: `record.py BINARY FOLDER`.

Each line of the folder's commands.txt gives a line of its reports.jsonl. That has the CPU's
report, and those values of the GPU's that may differ from it, by their JSON pointers.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

binary, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])


def report(command: str, backend: str) -> Any:
    words = [*command.split(), "--backend", backend, "--handover", "500", "--json"]
    done = subprocess.run(
        [binary, *words], cwd=folder, stdout=subprocess.PIPE, check=True
    )
    # Twelve digits are more than the comparison needs.
    found = json.loads(
        done.stdout, parse_float=lambda text: float(f"{float(text):.12g}")
    )
    # These depend on the machine, so only their kinds are kept.
    blanks = {
        "residuals": [],
        "adapter": "",
        "seconds": dict.fromkeys(found["seconds"], 0),
    }
    return found | {key: blank for key, blank in blanks.items() if found.get(key)}


def record(command: str) -> Any:
    cpu = report(command, "cpu")
    if len(cpu["cells"]) == 1:
        return {"command": command, "cpu": cpu}
    gpu = report(command, "gpu")
    keys = ["backend", "adapter", "iterations"]
    differences = {f"/{key}": gpu[key] for key in keys if key in gpu}
    for number, axis in enumerate(gpu.get("axes", [])):
        differences[f"/axes/{number}/iterations"] = axis["iterations"]
    return {"command": command, "cpu": cpu, "gpu": differences}


lines = (folder / "commands.txt").read_text().splitlines()
records = [record(line) for line in lines if line and not line.startswith("#")]
text = "".join(json.dumps(each, separators=(",", ":")) + "\n" for each in records)
(folder / "reports.jsonl").write_text(text)

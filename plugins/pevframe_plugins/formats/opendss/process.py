"""Reads a circuit in a process of its own, because the engine crashes on some faulty scripts."""

import base64
import json
import subprocess
import sys
from typing import Any

import numpy as np

from pevframe import InputError, read_bytes, read_text
from pevframe_plugins.formats.opendss.description import describe

_AT = "at: "


def read_in_subprocess(request: dict[str, Any]) -> dict[str, Any]:
    """What `describe` returns, from another process."""
    # -P keeps the working folder, which may be the circuit's, off the import path.
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    done = subprocess.run(command, input=json.dumps(request).encode(), capture_output=True)
    answers = [line for line in done.stdout.splitlines() if line.startswith(b"{")]
    if not answers:
        said = done.stderr.decode(errors="replace").splitlines()
        places = [json.loads(line.removeprefix(_AT)) for line in said if line.startswith(_AT)]
        reasons = [line for line in said if "Exception:" in line or "Error:" in line]
        raise InputError(
            f"{(places or [request['file']])[-1]}: the OpenDSS engine failed"
            f"{f' ({reasons[-1][:300]})' if reasons else ''}. Look for an element that lacks data, "
            "such as a geometry or spacing without its wires."
        )
    answer = json.loads(answers[-1], object_hook=_unpacked)
    if "error" in answer:
        raise InputError(answer["error"])
    for path in answer["files"]:
        read_text(path, encoding=request["encoding"])  # so that the results record its hash
    for path in answer["binary"]:
        read_bytes(path)
    return dict(answer)


def serve() -> None:
    """The subprocess. It logs its progress, so that a crash can be traced to a script's line."""

    def watch(place: str) -> None:
        print(_AT + json.dumps(place), file=sys.stderr, flush=True)

    try:
        answer = describe(json.load(sys.stdin), watch)
    except InputError as error:
        answer = {"error": str(error)}
    print("\n" + json.dumps(answer, default=_packed), flush=True)


def _packed(array: np.ndarray) -> dict[str, Any]:
    content = base64.b64encode(array.tobytes()).decode()
    return {"ndarray": content, "dtype": array.dtype.str, "shape": array.shape}


def _unpacked(entry: dict[str, Any]) -> Any:
    if "ndarray" not in entry:
        return entry
    values = np.frombuffer(base64.b64decode(entry["ndarray"]), entry["dtype"])
    return values.reshape(entry["shape"]).copy()

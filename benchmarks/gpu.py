"""Check a GPU: is it right, how fast is it, which settings are faster, and does it train?

The parts run one after another, each in a process that has the card to itself for at most
--minutes. Every row is added to check.md in the output folder as soon as it is known.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from vmcspring.errors import Interrupted

COLUMNS = ("part", "system", "what", "found", "against", "verdict")
FAILED, UNFINISHED, NO_GPU = "FAILED", "UNFINISHED", "NO GPU: only rehearsed"
# The most valuable first. docs/gpus.md says what each does.
PARTS = ["accuracy", "speed", "kernels", "products", "oxygen", "ethylene"]
PARTS += ["optimizers", "larger", "untuned"]
MINUTES = 7.25  # for one part; with the time to save, it ends within eight
SAVING_SECONDS = 30  # that a training gets to write its checkpoint and its curve


def add_row(output: Path, *cells: str) -> None:
    """Print a row of the Markdown table, and add it to the file after earlier commands' rows."""
    table = output / "check.md"
    text = "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
    if not table.exists():
        text = f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}\n{text}"
    print(text, file=sys.__stdout__, flush=True)
    with table.open("a", encoding="utf-8") as file:
        print(text, file=file)


def with_a_cpu(environment: dict[str, str]) -> dict[str, str]:
    """Add the CPU, which computes in float64, where JAX_PLATFORMS=cuda would hide it."""
    platforms = environment.get("JAX_PLATFORMS")
    if not platforms or "cpu" in platforms.split(","):
        return environment
    return environment | {"JAX_PLATFORMS": f"{platforms},cpu"}


def run_part(part: str, minutes: float, output: Path, **arguments: Any) -> int:
    """Return the part's exit code. Whatever it prints beside its rows goes to check.log."""
    request = json.dumps({"part": part, "output": str(output)} | arguments)
    command, log = [sys.executable, "-m", "benchmarks.gpu_parts", request], output / "check.log"
    with (
        log.open("a") as errors,
        subprocess.Popen(command, stderr=errors, env=with_a_cpu(dict(os.environ))) as child,
    ):
        try:
            code = child.wait(60 * minutes)
        except subprocess.TimeoutExpired:
            child.terminate()  # at which a training saves
            try:
                child.wait(SAVING_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
            code = Interrupted.exit_code
    if code == Interrupted.exit_code:
        add_row(output, part, "", "the part", "was stopped", "run it again to go on", UNFINISHED)
    elif code:
        add_row(output, part, "", "the part", f"exit code {code}", str(log), FAILED)
    return code


def _setting(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not (key and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument("--output", type=Path, default=Path("build/gpu"), help="for the results")
    parser.add_argument(
        "--workdir",
        type=Path,
        default=Path("build/gpu/work"),
        help="for what later commands go on from: run folders, and the faster settings",
    )
    parser.add_argument("--minutes", type=float, default=MINUTES, help="the most for one part")
    parser.add_argument("--small", action="store_true", help="a rehearsal, as without a GPU")
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key for every config, such as compute.kernels=cublas",
    )
    flags = parser.parse_args(argv)
    if unknown := [part for part in flags.parts if part not in PARTS]:
        parser.error(f"{unknown[0]!r} is not a part. They are {', '.join(PARTS)}.")

    flags.output.mkdir(parents=True, exist_ok=True)
    shared = {"workdir": str(flags.workdir), "small": flags.small, "given": dict(flags.set)}
    codes = {run_part(part, flags.minutes, flags.output, **shared) for part in flags.parts or PARTS}
    return 1 if codes - {0, Interrupted.exit_code} else max(codes)


if __name__ == "__main__":
    sys.exit(main())

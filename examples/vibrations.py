"""The frequency of H2 from ASE's Vibrations, with a step that is long enough for noisy forces."""

from pathlib import Path

from ase import Atoms
from ase.vibrations import Vibrations

from vmcspring.ase import VMCSpring

STEP = 0.06  # angstrom; at ASE's 0.01 the noise in a stiffness is six times as large


def stretching_frequency(length: float, config: dict, folder: str | Path) -> float:
    """In cm^-1, for a bond of `length` angstrom, which should be the relaxed one."""
    atoms = Atoms("H2", positions=[(0, 0, 0), (0, 0, length)])
    atoms.calc = VMCSpring(config, directory=folder)
    vibrations = Vibrations(atoms, delta=STEP, name=Path(folder, "forces"))
    vibrations.clean()  # ASE would reuse forces of any step or config. Finished runs are kept.
    vibrations.run()
    return vibrations.get_frequencies()[-1].real  # the other five are shifts and turns


if __name__ == "__main__":
    longer = {"inference.iterations": 1200}  # the default leaves too much noise even for this step
    print(f"{stretching_frequency(0.7414, longer, 'runs/h2_vibrations'):.0f} cm^-1")

"""Whether a reaction's error bar covers its scatter from seed to seed.

python -m benchmarks.scatter "LiH -> Li + H" effort=0.1
"""

import argparse

import numpy as np

import vmcspring
from vmcspring.config.loading import override


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reaction")
    parser.add_argument("keys", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--seeds", type=int, default=10)
    flags = parser.parse_args()
    keys, rows = dict(key.split("=", 1) for key in flags.keys), []
    print("seed  energy  error  sampling error, in mHa")
    for seed in range(flags.seeds):
        config = override({}, keys | {"seed": seed})
        result = vmcspring.run_reaction(flags.reaction, config, quiet=True)
        rows.append(1000 * np.array([result.energy, result.error, result.sampling_error]))
        print(seed, *rows[-1].round(2), flush=True)
    energies, errors = np.array(rows)[:, 0], np.mean(np.square(rows), axis=0)[1:] ** 0.5
    print(f"Mean {energies.mean():.2f}, standard deviation {energies.std(ddof=1):.2f}.")
    print("Root mean square of the error {:.2f}, and of the sampling error {:.2f}.".format(*errors))


if __name__ == "__main__":
    main()

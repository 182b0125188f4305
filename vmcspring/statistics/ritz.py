"""The Hamiltonian's eigenstates within the span of a few trained states (Rayleigh and Ritz).

The k-th eigenvalue is an upper bound on the k-th exact level, whatever the states' overlaps.
"""

import numpy as np
import scipy.linalg

LEAST_INDEPENDENCE = 0.05  # the overlap matrix's lowest eigenvalue, below which a state is a copy


def eigenstates(
    energies: np.ndarray, overlaps: np.ndarray, couplings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Energies [states], ascending, and the eigenstates as columns [states, states].

    `energies` are the normalized states' own, ascending. For i < j, couplings[i, j] is
    <j|H - E_i|i>, which is zero if state i is an eigenstate. If one state is nearly a combination
    of others, what sets it apart is noise, and all are returned as they are.
    """
    if not np.linalg.eigvalsh(overlaps)[0] > LEAST_INDEPENDENCE:
        return energies, np.eye(len(energies))
    above = energies - energies[0]
    upper = np.triu(overlaps * above[:, None] + couplings, 1)
    values, vectors = scipy.linalg.eigh(upper + upper.T + np.diag(above), overlaps)
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))]
    return energies[0] + values, vectors * np.sign(largest)

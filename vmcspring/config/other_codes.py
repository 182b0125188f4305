"""Keys that people bring from other codes, and what they are here."""

_ADVICE = {
    "multiplicity mult spin_multiplicity": (
        "Set system.spin, which is N_up - N_down: the multiplicity less one."
    ),
    "spins electrons nelec": "Set system.charge and system.spin, which is N_up - N_down.",
    "basis basis_set": (
        "The network needs no basis set. pretrain.basis names the one of its Hartree-Fock start."
    ),
    "batch_size batchsize electron_batch_size n_walkers nwalkers nchains n_chains n_samples": (
        "The batch is train.walkers, and in inference inference.walkers."
    ),
    "atom atoms geometry coords xyz mol": "Set system.molecule.",
    "units": "Set system.unit.",
    "lr rate": "Set train.learning_rate.",
    "steps epochs nepochs n_epochs n_iter": "Set train.iterations, or effort.",
    "save_path logdir outdir output_dir": "Set workdir.",
}


def advice_on(key: str) -> str:
    """A sentence, after a space, on the last word of a dotted `key`. Empty if there is none."""
    word = key.rpartition(".")[2].lower().replace("-", "_")
    return next((f" {advice}" for words, advice in _ADVICE.items() if word in words.split()), "")
